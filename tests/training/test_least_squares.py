import jax.numpy as jnp
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import tsjax
from tests.helpers import changed, quick_fit, waves
from tsjax.data.series import panel_of
from tsjax.forecasters.neural.windows import side_by_side
from tsjax.models.statistical.cycle_ridge import CycleRidge
from tsjax.training.least_squares import held_out_errors, moments
from tsjax.training.penalties import PENALTIES, cross_validated, stretches_of


def exact(x, y, penalty):
    x, y = x.astype(float), y.astype(float)
    return np.linalg.solve(x.T @ x + penalty * np.eye(x.shape[1]), x.T @ y)


def problem(rows, seed=0):
    random = np.random.default_rng(seed)
    x = (random.normal(size=(rows, 20)) + random.normal(size=(rows, 1))).astype("f")
    return x, (x[:, :3] + random.normal(size=(rows, 3))).astype("f")


@pytest.mark.parametrize("penalty", [0.0, 1000.0])
def test_the_streamed_solve_matches_float64(penalty):
    x, y = problem(240_000)
    scales = np.logspace(-2, 2, 20, dtype="f")
    blocks = zip(np.split(x * scales, 60), np.split(y, 60), strict=True)
    found = tsjax.least_squares(blocks, penalty) * scales[:, None]
    np.testing.assert_allclose(found, exact(x * scales, y, penalty) * scales[:, None], atol=1e-4)


def test_repeated_and_empty_features_are_harmless():
    x, y = problem(500)
    wide = np.column_stack([x, x[:, 0], np.zeros(500, "f")])
    np.testing.assert_allclose(
        wide @ tsjax.least_squares([(wide, y)]), x @ exact(x, y, 0), atol=1e-3
    )


def test_no_blocks_are_refused():
    with pytest.raises(tsjax.TsjaxError, match="no rows"):
        tsjax.least_squares([])


def test_the_penalty_search_sees_the_true_held_out_errors():
    training, (x, y), penalties = problem(40), problem(200, seed=1), np.float32([0.1, 10, 1000])
    found = held_out_errors(moments(*training), moments(x, y), penalties) + np.square(y).sum()
    wanted = [np.square(x @ exact(*training, penalty) - y).sum() for penalty in penalties]
    np.testing.assert_allclose(found, wanted, rtol=1e-3)


def ridge_problem(fitted, series):
    rows = fitted.setup.split.train
    values, observed, *_ = side_by_side(fitted.setup, panel_of(series.slice(0, rows)), rows)
    observed = np.ones(values.shape, bool) if observed is None else observed
    span = fitted.lookback + fitted.horizon
    windows, seen = (sliding_window_view(a, span, 1).reshape(-1, span) for a in (values, observed))
    x, y = np.split(
        windows - windows[:, : fitted.lookback].mean(1, keepdims=True), [fitted.lookback], 1
    )
    x = np.column_stack([x, np.sqrt(x.var(1) + 1e-5)])
    head = fitted.variables["solved"]["head"]
    penalty = head["penalties"][0] * np.square(x, dtype=float).sum(0).mean()
    return x, y, seen[:, fitted.lookback :], penalty, head["kernel"]


def test_missing_targets_are_left_out_of_the_solve():
    series = changed(waves(), np.random.default_rng(0).random((400, 2)) < 0.1, np.nan)
    x, y, seen, penalty, kernel = ridge_problem(quick_fit("ridge", series), series)
    wanted = [exact(x[seen[:, h]], y[seen[:, h], h], penalty) for h in range(6)]
    np.testing.assert_allclose(x @ kernel, x @ np.transpose(wanted), atol=5e-3)


def test_ridge_on_real_data_matches_float64(data_dir):
    series = tsjax.load_dataset("ETTh2", data_dir)
    fitted = tsjax.fit("ridge", series, lookback=96, horizon=24, progress=False)
    x, y, _, penalty, kernel = ridge_problem(fitted, series)
    np.testing.assert_allclose(kernel, exact(x, y, penalty), atol=1e-3)


def test_the_solve_minimises_the_error_of_the_forecast_itself():
    """Inside an instance norm, rows must be weighted by their window's scale."""
    random = np.random.default_rng(0)
    scales = np.exp(random.normal(size=(200, 1, 1)))
    x, y = (np.float32(random.normal(size=(200, steps, 1)) * scales) for steps in (4, 2))
    model = tsjax.TimeSter(tsjax.Ridge(horizon=2))
    head = {"kernel": np.zeros((5, 2), "f"), "penalties": np.zeros(1, "f")}
    variables = tsjax.solve_head(
        model, {"solved": {"backbone": {"head": head}}}, [tsjax.Batch(x, y)], 1e-6
    )
    centred = (x - x.mean(1, keepdims=True))[..., 0]
    residual = (model.apply(variables, x) - y)[..., 0]
    np.testing.assert_allclose(centred.T @ residual / 200, 0, atol=1e-3)


def test_per_channel_heads_learn_what_differs_between_channels():
    noise = np.random.default_rng(0).normal(size=(1500, 2))
    for row in range(1, 1500):
        noise[row] += [0.9, -0.9] * noise[row - 1]
    series = changed(waves(1500), ..., noise)
    shared, own = (
        quick_fit(CycleRidge(1, per_channel=flag), series, lookback=3, horizon=1).history[0, 2]
        for flag in (False, True)
    )
    assert own < 0.97 * shared


def test_a_solve_survives_an_svd_that_gives_up(monkeypatch):
    monkeypatch.setattr(jnp.linalg, "lstsq", lambda a, b, rcond: (jnp.full_like(b, jnp.nan),))
    kernel = tsjax.least_squares([(2 * jnp.eye(3), jnp.ones((3, 1)))], penalty=4)
    np.testing.assert_allclose(kernel, 0.25, rtol=1e-5)


def test_folds_cover_every_window_and_share_no_target():
    origins = np.arange(50, 400)
    stretches = stretches_of(origins, folds=3, horizon=20)
    assert np.concatenate(stretches).tolist() == origins.tolist()
    first, second, third = stretches[::2]
    assert first[-1] + 20 <= second[0] and second[-1] + 20 <= third[0]
    assert len(stretches_of(origins, folds=3, horizon=200)) == 1


def test_a_fold_is_judged_by_a_solve_without_it_or_its_gaps():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(5, 20, 4)).astype("f"), rng.normal(size=(5, 20, 2)).astype("f")
    total, errors = cross_validated(map(moments, x, y))
    wanted = np.zeros(len(PENALTIES))
    for fold, others in {0: [2, 3, 4], 2: [0, 4], 4: [0, 1, 2]}.items():
        a, b = x[others].reshape(-1, 4), y[others].reshape(-1, 2)
        for i, penalty in enumerate(PENALTIES * np.square(a).sum(0).mean()):
            wanted[i] += np.square(x[fold] @ exact(a, b, penalty) - y[fold]).sum()
    np.testing.assert_allclose(errors + np.square(y[::2]).sum(), wanted, rtol=1e-4)
    np.testing.assert_allclose(total.gram, np.einsum("sri,srj->ij", x, x), atol=1e-3)
