"""An edited equation runs, wherever it was edited, and an unedited copy keeps its fast forms."""

import functools
import inspect
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import linen as nn

import tsjax
from tests.helpers import quick_fit
from tsjax.importing import resolved
from tsjax.kernels.fingerprints import fingerprint
from tsjax.models.papers import fets, timelinear

X, CALENDAR = np.ones((2, 32, 3), np.float32), np.zeros((2, 32, 2), np.float32)


def program(model):
    """What would run. Equal programs give equal forecasts, and nothing is compiled."""
    shapes = jax.eval_shape(model.init, jax.random.key(0), X, CALENDAR)
    return str(jax.make_jaxpr(lambda variables: model.apply(variables, X, CALENDAR))(shapes))


@pytest.fixture
def copy_of(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])

    def copy(module, old, new):
        source = inspect.getsource(module).replace("import jax\n", "import jax.numpy as jnp, jax\n")
        name = "FeTS" if module is fets else "TimeLinear"
        assert old in source
        (tmp_path / "copied.py").write_text(source.replace(old, new), encoding="utf-8")
        return resolved(f"{tmp_path / 'copied.py'}:{name}")

    return copy


DECORATED = """def tangent(method):
    return __import__("functools").wraps(method)(lambda self, y: jnp.tan(method(self, y)))


class DSFFN(nn.Module):
    ratio: int

    @nn.compact
    @tangent
"""
DSFFN_HEAD = inspect.getsource(fets.DSFFN).partition("    def __call__")[0]


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        (fets, "gelu(Dense", "jnp.tan(Dense"),
        (fets, "(x_emb + out)", "jnp.tan(x_emb + out)"),
        (fets, "jnp.pad(x,", "jnp.pad(jnp.tan(x),"),
        (fets, "fan_in_uniform, gelu", "fan_in_uniform\nfrom jax.numpy import tan as gelu"),
        (fets, DSFFN_HEAD, DECORATED),
        (timelinear, "jax.nn.relu", "jnp.tan"),
    ],
    ids=["a block", "the method", "a helper's helper", "an import", "a decorator", "timester"],
)
def test_an_edit_in_a_copy_runs_with_a_note(module, old, new, copy_of):
    model = copy_of(module, old, new)(4)
    with pytest.warns(tsjax.TsjaxWarning, match=r"copied_*\.\w+\..* slower"):
        assert " tan " in program(model)


def test_comments_and_layout_are_no_edit(copy_of):
    copy = copy_of(
        fets, "        width = y.shape[-1]", '        "D"\n        width = (y.shape[-1])'
    )
    assert program(copy(4)) == program(tsjax.FeTS(4))


@pytest.mark.filterwarnings("ignore::tsjax.TsjaxWarning")
def test_a_file_that_is_edited_again_is_loaded_again(copy_of):
    for function in ("sinh", "cosh"):
        assert f" {function} " in program(copy_of(fets, "gelu(Dense", f"jnp.{function}(Dense")(4))


def test_a_name_rebound_after_a_fit_reaches_the_next_fit(monkeypatch):
    fit = functools.partial(quick_fit, "fets", settings={"zero_head": False, "width": 4})
    before = fit().history
    monkeypatch.setattr(fets, "gelu", jnp.sin)
    with pytest.warns(tsjax.TsjaxWarning, match="FeTS.network.* slower"):
        assert (fit().history[:, 1:3] != before[:, 1:3]).all()


def test_a_subclass_s_method_runs_with_a_note():
    class Mine(tsjax.FeTS):
        @nn.nowrap
        def network(self, patches, train):
            return jnp.tan(super().network(patches, train))

    assert " tan " in program(Mine(4))
    with pytest.warns(tsjax.TsjaxWarning, match="Mine.network .* slower"):
        quick_fit(Mine(6, width=4), settings={"steps": 0})


def test_class_attributes_and_lambdas_on_one_line_are_told_apart():
    def scaled(by):
        return type("Scaled", (tsjax.RLinear,), {"factor": by})

    assert fingerprint(scaled(2)) == fingerprint(scaled(2)) != fingerprint(scaled(3))
    rows, columns = (lambda x: x.sum((0, 1))), (lambda x: x.sum((0, 2)))
    assert fingerprint(rows) != fingerprint(columns)


def test_an_intercepted_block_runs():
    def tangent(method, args, kwargs, context):
        result = method(*args, **kwargs)
        return jnp.tan(result) if isinstance(context.module, fets.DSFFN) else result

    with nn.intercept_methods(tangent):
        assert " tan " in program(tsjax.FeTS(4))
