"""Choosing between a plain form and the fast form that stands beside it."""

import contextlib
import functools
import inspect
import os
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from flax import linen as nn
from flax.linen.module import _global_interceptor_stack

from tsjax.errors import TsjaxError, TsjaxWarning
from tsjax.kernels.checked import CHECKED
from tsjax.kernels.fingerprints import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# By its name, the plain function that each fast form was first put before.
FAST_FORMS: dict[str, Callable[..., Any]] = {}
_CPU_ONLY: set[str] = set()
ALL, _ALL_CPU_ONLY = "all", "all that only a CPU needs"
# JAX keys its caches by this, so a function that was compiled in one form is traced again.
_switched_off = jax.make_user_context(frozenset())


def fast_form(fast: Callable[..., Any]) -> Callable[[Function], Function]:
    """Let `fast` stand in for the function or method below, which is then its plain form.

    It gets the same arguments, and may return NotImplemented where it would gain nothing.
    The plain form alone makes a module's weights and records its intermediates. It also runs
    unless it is, with all that it calls, the very code that `checked.py` lists for `fast`.
    """
    name = fast.__name__

    def decorate(plain: Function) -> Function:
        FAST_FORMS.setdefault(name, plain)

        @functools.wraps(plain)
        def either(first: Any, *args: Any, **kwargs: Any) -> Any:
            result = NotImplemented
            if in_use(name) and not _is_observed(first) and _is_as_checked(name, plain, first):
                result = fast(first, *args, **kwargs)
            return plain(first, *args, **kwargs) if result is NotImplemented else result

        either.fast_form = name  # type: ignore[attr-defined]
        return cast(Function, either)

    return decorate


def _is_observed(module: Any) -> bool:
    """Whether the calls inside a module must really happen: to be recorded, or intercepted."""
    if not isinstance(module, nn.Module):
        return False
    homes = [getattr(interceptor, "__module__", "") for interceptor in _global_interceptor_stack]
    intercepted = not all(home.startswith("tsjax.") for home in homes)
    return intercepted or any(map(module.is_mutable_collection, ("params", "intermediates")))


def _is_as_checked(name: str, plain: Callable[..., Any], first: Any) -> bool:
    if isinstance(first, nn.Module) and _overrides(type(first), inspect.unwrap(plain)):
        return False
    if fingerprint(plain) == CHECKED.get(name):
        return True
    _say_slower(f"{plain.__module__}.{plain.__qualname__}, or something that it calls,")
    return False


def _overrides(kind: type, method: Any) -> bool:
    """Whether a class replaces a method, or another of its parent's that the method calls."""
    holders = [base for base in kind.__mro__ if method.__name__ in vars(base)]
    owner = next((b for b in holders if inspect.unwrap(vars(b)[method.__name__]) is method), kind)
    called = [name for name in method.__code__.co_names if callable(vars(owner).get(name))]
    names = [method.__name__, *called]
    return any(getattr(kind, name, None) is not getattr(owner, name, None) for name in names)


def noting_overrides() -> contextlib.AbstractContextManager[None]:
    """Within this block, say so when a module that runs has overridden a fast form away."""

    def note(method: Callable, args: tuple, kwargs: dict, context: Any) -> Any:
        kind = type(context.module)
        for base in kind.__mro__[1:]:
            for member in vars(base).values():
                form = getattr(member, "fast_form", None) if inspect.isfunction(member) else None
                if form and in_use(form) and _overrides(kind, inspect.unwrap(member)):
                    _say_slower(f"{kind.__name__}.{member.__name__}")
        return method(*args, **kwargs)

    return nn.intercept_methods(note)


def _say_slower(what: str) -> None:
    warnings.warn(
        f"{what} is not the code that its fast form was checked against. It runs as you wrote it, "
        "which is slower.",
        TsjaxWarning,
        stacklevel=1,  # From one place, so that Python shows it once however often it is traced.
    )


def cpu_only(fast: Function) -> Function:
    """Mark a fast form that works round XLA's CPU compiler, so that other devices go without."""
    _CPU_ONLY.add(fast.__name__)
    return fast


def in_use(name: str) -> bool:
    off, asked = _switched_off.value, os.environ.get("TSJAX_FORMS") or "fast"
    if asked not in ("fast", "plain"):
        raise TsjaxError(f"TSJAX_FORMS is {asked!r}. Set it to fast or plain.")
    if asked == "plain" or off & {name, ALL}:
        return False
    return name not in _CPU_ONLY or for_a_cpu()


def for_a_cpu() -> bool:
    """Whether the program that is being traced will run on a CPU."""
    return _ALL_CPU_ONLY not in _switched_off.value and jax.default_backend() == "cpu"


def plain_forms() -> contextlib.AbstractContextManager[None]:
    """Within this block every model runs as its file writes it, with no fast form.

    The variable `TSJAX_FORMS=plain` does the same for a whole process.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> model, x = tsjax.RLinear(horizon=4), jnp.sin(jnp.arange(16.0)).reshape(1, 16, 1)
    >>> variables = model.init(jax.random.key(0), x)
    >>> with tsjax.plain_forms():
    ...     plain = model.apply(variables, x)
    >>> bool(jnp.allclose(plain, model.apply(variables, x), atol=1e-5))
    True
    """
    return without(ALL)


def portable_forms() -> contextlib.AbstractContextManager[None]:
    """The forms that a GPU or TPU gets, for a program that is traced here and may run there."""
    return without(_ALL_CPU_ONLY)


def for_every_platform(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` for an export, in which a CPU keeps its tricks and other devices go without."""

    def portable(*arguments: Any) -> Any:
        with portable_forms():
            return function(*arguments)

    def either(*arguments: Any) -> Any:
        return jax.lax.platform_dependent(*arguments, cpu=function, default=portable)

    return either


def without(*names: str) -> contextlib.AbstractContextManager[None]:
    """Switch off the fast forms of these names."""
    return _switched_off(_switched_off.value | set(names))
