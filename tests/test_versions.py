import flax
import jax
import pytest

import tsjax
from tsjax import versions
from tsjax.cli.main import main


@pytest.fixture
def stale_flax(monkeypatch):
    """As Flax 0.11 fails on JAX 0.11. `.ci/installs` tries the real pair."""

    def scope(*_, **__):
        raise AttributeError("jax.core.get_opaque_trace_state was removed")

    monkeypatch.setattr(flax.core, "Scope", scope)
    monkeypatch.delitem(vars(tsjax), "FeTS", raising=False)  # Its first use is what checks.
    versions._try_flax.cache_clear()
    yield f"pip install --upgrade flax jax=={jax.__version__}"
    versions._try_flax.cache_clear()


def test_a_flax_that_fails_on_this_jax_is_named_with_the_remedy(stale_flax, capsys, tmp_path):
    with pytest.raises(tsjax.TsjaxError, match=stale_flax):
        _ = tsjax.FeTS
    assert main(["train", "--model=fets", "--dataset=sample", f"--out={tmp_path / 'run'}"]) == 2
    assert capsys.readouterr().err.count(stale_flax) == 1
    assert not (tmp_path / "run").exists()
