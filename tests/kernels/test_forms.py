"""Each fast form gives its plain form's outputs and gradients."""

import contextlib

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tsjax.training.steps
from tsjax.kernels import forms
from tsjax.kernels.checked import CHECKED
from tsjax.kernels.fingerprints import fingerprint
from tsjax.kernels.timester import Repeats, repeating
from tsjax.models.papers.acnet import GatedDeformableConv, def_conv
from tsjax.training.least_squares import moments

STAMPS = np.float32(np.stack([np.arange(80) % 4, np.arange(80) // 2 % 2], -1) / 3 - 0.5)
CALENDAR = np.stack([STAMPS[start : start + 16] for start in range(24)])
FETS = {"patch": 4, "stride": 2, "dropout": 0.0, "head_dropout": 0.0}

# A model, whether it is training, what it is told of its calendar, and the forms that it must run.
CASES = {
    "wide fets": (
        tsjax.FeTS(4, **FETS, width=128, ratio=1),
        False,
        None,
        "fets_from_patches patch_polynomial polynomial_sines shifted_taps",
    ),
    "narrow fets": (
        tsjax.FeTS(4, **FETS, width=8, train_scorer=True),
        True,
        None,
        "fets_from_patches patch_polynomial",
    ),
    "plug-ins": (
        tsjax.TimeSter(tsjax.PatchTST(24, 4, 4, 8, layers=0, adafe=True), hidden1=3, kernel=4),
        False,
        Repeats(windows=CALENDAR[:4]),
        "folded_adafe flat_dense width_first_timester distinct_windows",
    ),
    "timelinear": (
        tsjax.TimeLinear(4, hidden2=2),
        True,
        Repeats(levels=[np.unique(feature) for feature in STAMPS.T]),
        "distinct_stamps",
    ),
    "timelinear, even kernel": (
        tsjax.TimeLinear(4, hidden2=3, kernel=2),
        True,
        None,
        "width_first_timester",
    ),
    "acnet": (
        tsjax.ACNet(4, hidden=4),
        False,
        None,
        "counted_median gated_by_products closed_form_norm",
    ),
    "acnet, nearby": (tsjax.ACNet(4, hidden=4, nearby_taps=True), False, None, "shifted_copies"),
}


def test_every_fast_form_has_a_case():
    tested = {name for *_, names in CASES.values() for name in names.split()}
    assert set(forms.FAST_FORMS) - tested == {"hashed_dropout", "triangular_gram"}  # Tested apart.


def test_the_listed_fingerprints_are_those_of_today_s_plain_forms():
    now = {name: fingerprint(plain) for name, plain in forms.FAST_FORMS.items()}
    assert now == CHECKED, "Once the other tests here pass, put these in kernels/checked.py"


def forecaster(model, train=False, repeats=None):
    """Random weights, and the function from weights and `x` to a forecast."""
    random = np.random.default_rng(1)
    x = random.normal(size=(24, 16, 3)).astype(np.float32)
    shapes = jax.eval_shape(model.init, jax.random.key(0), x, CALENDAR)
    variables = jax.tree.map(lambda leaf: np.float32(0.2 * random.normal(size=leaf.shape)), shapes)

    def forecast(variables, x):
        with repeating(CALENDAR, repeats):
            return model.apply(variables, x, CALENDAR, train=train)

    return forecast, (variables, x)


@pytest.mark.parametrize("name", CASES)
def test_outputs_and_gradients_are_the_plain_form_s(name, monkeypatch):
    for form, plain in forms.FAST_FORMS.items():  # This is the check, so it runs after an edit too.
        monkeypatch.setitem(CHECKED, form, fingerprint(plain))
    *case, names = CASES[name]
    forecast, inputs = forecaster(*case)

    def run(*inputs):
        y, pull_back = jax.vjp(forecast, *inputs)
        return y, pull_back(jnp.cos(jnp.arange(y.size)).reshape(y.shape))

    fast = jax.jit(run)(*inputs)
    with tsjax.plain_forms():
        plain = jax.jit(run)(*inputs)
    for found, wanted in zip(*map(jax.tree.leaves, (fast, plain)), strict=True):
        np.testing.assert_allclose(found, wanted, atol=2e-4 * max(np.abs(wanted).max(), 1))

    program = str(jax.make_jaxpr(forecast)(*inputs))
    for form in names.split():
        with forms.without(form):
            assert str(jax.make_jaxpr(forecast)(*inputs)) != program, f"{form} did not run"


@pytest.mark.parametrize("spread", [0.0, 1.0], ids=["fresh offsets", "trained offsets"])
def test_an_accelerator_s_nearby_sampling_has_the_plain_form_s_gradients(spread):
    random = np.random.default_rng(0)
    shapes = (2, 2, 3, 5), (2, 9, 2, 3, 5), (9, 2, 2)
    maps, offsets, kernel = (np.float32(random.normal(size=shape)) for shape in shapes)

    def total(maps, offsets, kernel):
        return jnp.sin(def_conv(maps, jnp.clip(offsets, -1, 1), kernel, nearby=True)).sum()

    run = jax.jit(jax.value_and_grad(total, (0, 1, 2)))
    with forms.portable_forms():
        fast = run(maps, spread * offsets, kernel)
    with tsjax.plain_forms():
        chex.assert_trees_all_close(fast, run(maps, spread * offsets, kernel), atol=1e-4)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (GatedDeformableConv(nearby=True), (4, 2, 113, 300)),
        (GatedDeformableConv(nearby=True), (4, 1, 1, 3)),
        (tsjax.FeTS(4, **FETS, width=64, train_scorer=True), (2, 40, 131)),
    ],
    ids=["acnet in strips", "acnet on one short row", "fets in groups"],
)
def test_any_number_of_channels_gives_the_plain_form_s_result_in_both_modes(model, shape):
    random = np.random.default_rng(0)
    x = np.float32(random.normal(size=shape))
    shapes = jax.eval_shape(model.init, jax.random.key(0), x)
    variables = jax.tree.map(lambda leaf: np.float32(0.1 * random.normal(size=leaf.shape)), shapes)

    def run(*inputs):
        y, pull_back = jax.vjp(model.apply, *inputs)
        return y, pull_back(jnp.cos(y)), jax.jvp(model.apply, inputs, inputs)[1]

    fast = jax.jit(run)(variables, x)
    with tsjax.plain_forms():
        plain = jax.jit(run)(variables, x)
    for found, wanted in zip(*map(jax.tree.leaves, (fast, plain)), strict=True):
        # Rounding may flip one of so many masks, or move a sample across a cell's edge.
        assert np.abs(found - wanted).mean() <= 1e-3 * np.abs(wanted).mean()


def test_an_overflow_in_one_window_reaches_no_other():
    model, x = GatedDeformableConv(nearby=True), np.ones((4, 3, 2, 8), np.float32)
    variables = jax.jit(model.init)(jax.random.key(0), x)
    x[:, [0, 2]] = np.nan
    assert np.isfinite(jax.jit(model.apply)(variables, x)[:, 1]).all()


def test_half_a_gram_matrix_gives_the_whole():
    features = np.float32(np.random.default_rng(0).normal(size=(2, 40, 601)))
    gram = jax.jit(moments)(features, features[..., :1]).gram
    np.testing.assert_allclose(gram, features.swapaxes(1, 2) @ features, atol=1e-4)


def test_a_changed_calendar_is_not_looked_up():
    class Mirrored(tsjax.TimeLinear):
        def __call__(self, x, calendar=None, *, train=False):
            return super().__call__(x, -calendar, train=train)

    promised, inputs = forecaster(Mirrored(4), repeats=Repeats(windows=CALENDAR[:4]))
    alone, _ = forecaster(Mirrored(4))
    chex.assert_trees_all_equal(jax.jit(promised)(*inputs), jax.jit(alone)(*inputs))


def test_other_devices_get_the_folds_and_none_of_the_cpu_s_tricks(monkeypatch):
    def program(context):
        forecast, inputs = forecaster(CASES["narrow fets"][0])
        with context:
            return str(jax.make_jaxpr(forecast)(*inputs))

    portable, plain = program(forms.portable_forms()), program(tsjax.plain_forms())
    assert " sin " not in program(contextlib.nullcontext())
    assert " sin " in portable != plain
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    assert program(contextlib.nullcontext()) == portable
    monkeypatch.setenv("TSJAX_FORMS", "plain")
    assert program(contextlib.nullcontext()) == plain
    monkeypatch.setenv("TSJAX_FORMS", "slow")
    with pytest.raises(tsjax.TsjaxError, match="fast or plain"):
        program(contextlib.nullcontext())
