"""An extension for mkdocstrings, for two things that it cannot see in tsjax's source."""

from typing import Any

import griffe

_MODULES = {"nn.Module", "RowModel", "LocalModel"}


class Docstrings(griffe.Extension):
    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        """Flax makes each module a dataclass, so its fields are its signature."""
        if _MODULES & set(map(str, cls.bases)):
            dataclass = griffe.ExprName("dataclasses.dataclass")
            cls.decorators.append(griffe.Decorator(dataclass, lineno=None, endlineno=None))

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """A docstring may end in a doctest that has no heading."""
        if obj.docstring:
            text, prompt, example = obj.docstring.value.partition("\n>>> ")
            if prompt:
                obj.docstring.value = f"{text}\n```pycon{prompt}{example}\n```"
