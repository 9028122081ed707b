import logging
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import linen as nn

import tsjax
from tests.helpers import assert_same_trees, changed, quick_fit, waves
from tsjax.training import loop
from tsjax.training.augmenting import augment
from tsjax.training.recipe import Recipe
from tsjax.training.repeats import repeated_calendars
from tsjax.training.sampling import Sampler


class Level(nn.Module):
    horizon: int = 6

    @nn.compact
    def __call__(self, x, calendar=None, *, train=False):
        level = self.param("level", nn.initializers.zeros, ())
        return jnp.full((len(x), self.horizon, x.shape[2]), level)


@pytest.mark.parametrize(("loss", "wanted"), [("mse", 4.625), ("mae", 1.75), ("huber", 1.3125)])
def test_losses_average_over_the_counted_targets(loss, wanted):
    y = jnp.array([0.5, -3, jnp.nan]).reshape(3, 1, 1)
    batch = tsjax.Batch(jnp.zeros((3, 2, 1)), y, mask=jnp.isfinite(y))
    model, optimizer = Level(1), optax.sgd(1.0)
    state = tsjax.init_state(model, optimizer, jax.random.key(0), batch)
    whole, sliced = (
        jax.jit(tsjax.make_train_step(model, optimizer, loss=loss, microbatch=size))(state, batch)
        for size in (None, 2)
    )
    assert whole[1] == pytest.approx(wanted)
    assert np.isfinite(whole[0].params["level"])
    assert_same_trees(whole, sliced, atol=1e-6)


def test_an_epoch_holds_every_window_once():
    sampler = Sampler(range(10, 16), (0, 100), batch=4, seed=3)
    first, second = sampler.draw(0, 3), sampler.draw(3, 6)
    assert sorted(first.ravel()) == sorted(second.ravel()) == [*range(10, 16), *range(110, 116)]
    assert first.tolist() != second.tolist()


@pytest.mark.parametrize(
    ("schedule", "shares"),
    [("halving", [1, 1, 0.5, 0.25, 0.125, 0.0625]), ("slow-decay", [0.04, 1, 1, 1, 0.9, 0.81])],
)
def test_the_published_schedules(schedule, shares):
    rates = Recipe(epochs=6, schedule=schedule, learning_rate=1).learning_rates(epoch_steps=10)
    assert [float(rates(10 * epoch + 9)) for epoch in range(6)] == pytest.approx(shares)


def test_the_seed_decides_the_result():
    first, again, other = (quick_fit("timelinear", seed=seed) for seed in (1, 1, 2))
    assert_same_trees(first.variables, again.variables)
    assert first.history[-1, 2] != other.history[-1, 2]


def test_training_stops_early_and_keeps_the_best():
    climb = optax.chain(optax.scale(0.0), optax.stateless(lambda u, _: {"level": u["level"] + 1}))
    settings = {"steps": 10, "validations": 10, "patience": 2, "average": 0}
    fitted = quick_fit(Level(), settings=settings, optimizer=climb)
    assert fitted.history[:, 0].tolist() == [1, 2, 3]
    assert fitted.variables["params"]["level"] == 1


@pytest.mark.parametrize(
    ("schedule", "stall", "validations"),
    [("cosine", 1.01, 5), ("cosine", 1.05, 3), ("constant", 1.01, 3)],
)
def test_a_slight_stall_does_not_cut_a_cosine_short(schedule, stall, validations, monkeypatch):
    errors = iter([1, stall, stall, 0.95, 0.9])
    monkeypatch.setattr(loop.Trainer, "validate", lambda *_: next(errors))
    settings = {"steps": 5, "validations": 5, "patience": 2, "schedule": schedule}
    assert len(quick_fit(Level(), settings=settings).history) == validations


def test_a_slight_stall_stops_a_cosine_that_has_all_but_ended(monkeypatch):
    errors = iter([7, 6, 5, 4, 3, 2, 1, 1, 1, 0])
    monkeypatch.setattr(loop.Trainer, "validate", lambda *_: next(errors))
    settings = {"steps": 100, "validations": 10, "patience": 2}
    assert len(quick_fit(Level(), settings=settings).history) == 9


def test_a_nan_loss_stops_the_run_and_keeps_the_best(tmp_path):
    poison = optax.scale_by_schedule(lambda step: jnp.where(step < 2, -0.1, jnp.nan))
    with pytest.raises(tsjax.TsjaxError, match=r"NaN.*kept in"):
        quick_fit(Level(), optimizer=poison, out=tmp_path)
    kept = tsjax.load(tmp_path, model=Level())
    assert kept.history[:, 0].tolist() == [2]
    assert np.isfinite(kept.variables["params"]["level"])


@pytest.mark.parametrize("model", ["timelinear", "rlinear"])
def test_feeding_from_the_host_changes_nothing(model):
    series = changed(waves(), (slice(50, 60), 0), np.nan)
    device, host = (quick_fit(model, series, {"feed": feed}) for feed in ("device", "host"))
    assert_same_trees((device.variables, device.history), (host.variables, host.history), 1e-5)


def test_a_calendar_s_windows_are_listed_if_few_and_else_its_stamps():
    hours = (np.arange(200) % 24)[None].astype("f")

    def repeats(at_once):
        return repeated_calendars(hours, range(24, 190), 24, at_once).get("repeats")

    assert repeats(64).windows.shape == (24, 24, 1)
    assert repeats(24).windows is None
    assert repeats(24).levels[0].tolist() == list(range(24))
    assert repeats(4) is None


def test_augmented_windows_keep_a_linear_rule_and_take_nothing_from_gaps():
    x = 10 + np.random.default_rng(0).normal(size=(65, 5, 1)).astype("f")
    mask = np.arange(65 * 2).reshape(65, 2, 1) != 20  # Window 10 lacks its first target.
    varied = jax.jit(augment)(tsjax.Batch(x, 3 * x[:, -2:], mask=mask), jax.random.key(0))
    np.testing.assert_allclose(varied.y, 3 * varied.x[:, -2:], atol=1e-4)
    assert 16 < (varied.x.mean(1) < 0).sum() < 48
    unmixed = np.isclose(np.abs(varied.x), x[1:]).all((1, 2))
    assert (1 + np.flatnonzero(unmixed)).tolist() == [11]


def test_augment_reaches_the_steps():
    plain, varied = (quick_fit("rlinear", settings={"augment": each}) for each in (False, True))
    assert plain.history[0, 1] != varied.history[0, 1]


def test_each_program_compiles_once(caplog):
    def programs(steps, validations):
        jax.clear_caches()
        caplog.clear()
        settings = {"steps": steps, "validations": validations, "timester": True}
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            tsjax.evaluate(quick_fit("ridge", settings=settings), waves(), baselines=False)
        lines = [record.getMessage() for record in caplog.records]
        return Counter(line.split()[1] for line in lines if line.startswith("Compiling"))

    counts = programs(steps=151, validations=4)
    # Steps, moments, validation and scores.
    assert counts["jit(program)"] == 4 and counts["jit(_outputs)"] == 1
    assert counts["jit(initialise)"] == counts["jit(_solve_kernel)"] == 1


@pytest.mark.parametrize(("model", "settings"), [("fets", {}), ("acnet", {"hidden": 16})])
def test_resuming_after_ctrl_c_gives_the_same_weights(model, settings, tmp_path, monkeypatch):
    unbroken, advance = quick_fit(model, settings=settings), loop.Trainer.advance

    def interrupt_last(self, state, stop, progress):
        if stop == 4:
            raise KeyboardInterrupt
        return advance(self, state, stop, progress)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop.Trainer, "advance", interrupt_last)
        quick_fit(model, settings=settings, out=tmp_path)
    with pytest.raises(tsjax.TsjaxError, match="has not finished"):
        tsjax.load(tmp_path)
    resumed = quick_fit(model, settings=settings, out=tmp_path, resume=True)
    assert_same_trees((resumed.variables, resumed.history), (unbroken.variables, unbroken.history))
