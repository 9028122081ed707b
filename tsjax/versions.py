"""Noticing a JAX and a Flax that cannot work together, which pip's metadata does not rule out."""

import functools
import sys

from tsjax.errors import TsjaxError


def check_flax() -> None:
    """Refuse a Flax that fails on this JAX. Until Flax is first imported, this does nothing."""
    if message := flax_message():
        raise TsjaxError(message) from None


def flax_message() -> str | None:
    # An import that failed leaves behind only those submodules that it had finished.
    return _try_flax() if {"flax", "flax.configurations"} & sys.modules.keys() else None


@functools.cache
def _try_flax() -> str | None:
    try:
        from flax import core, linen  # noqa: F401

        core.Scope({})  # Every call of a module makes one, from JAX's internals.
    except (AttributeError, ImportError, TypeError):
        from importlib.metadata import version

        return (
            f"Flax {version('flax')} does not work with JAX {version('jax')}. Run "
            f"`pip install --upgrade flax jax=={version('jax')}`, which keeps JAX and its device "
            "plug-in as they are, and restart Python (on Colab, Runtime > Restart session)."
        )
    return None
