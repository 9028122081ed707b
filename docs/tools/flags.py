"""A hook for MkDocs, which lists the commands' flags from their own help."""

import argparse
import html
from collections.abc import Iterator
from typing import Any

from tsjax.cli.parser import build_parser


def on_page_markdown(markdown: str, **_: Any) -> str:
    before, marker, after = markdown.partition("<!-- flags -->")
    return before + "\n".join(sections()) + after if marker else markdown


def sections() -> Iterator[str]:
    """One for each command, then one for each named group of flags, which commands share."""
    (commands,) = [a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    groups: dict[str, dict[str, argparse.Action]] = {}
    for name, parser in commands.choices.items():
        positional, own, *shared = parser._action_groups
        yield f"### tsjax {name}\n\n{parser.description}\n"
        yield _table([*positional._group_actions, *own._group_actions[1:]])  # Without --help.
        for group in shared:
            flags = {action.option_strings[0]: action for action in group._group_actions}
            groups.setdefault(group.title, {}).update(flags)
            yield f"- For {group.title}: {', '.join(f'`{flag}`' for flag in flags)}."
        yield ""
    for title, flags in groups.items():
        yield f"### {title.capitalize()}\n\n{_table(list(flags.values()))}"


def _table(actions: list[argparse.Action]) -> str:
    lines = ["| Flag | Meaning |", "|---|---|"]
    for action in actions:
        value = action.metavar or ",".join(action.choices or ())
        usage = " ".join([*action.option_strings, str(value)]).strip()
        lines.append(f"| `{usage}` | {html.escape(action.help or '', quote=False)} |")
    return "\n".join(lines) + "\n"
