"""One summary of the notes of many blocks."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from tsjax.notes import Note, in_order


class Said(NamedTuple):
    """A block's note, and how many of the block's own series it concerns."""

    text: str
    series: int
    warning: bool


def said(notes: Iterable[str], own: Collection[str]) -> list[Said]:
    return [
        Said(str(note), sum(name in own for name in note.series), note.warning)
        for note in in_order(notes)
    ]


def summary(blocks: Sequence[Sequence[Said]]) -> list[Note]:
    """One note of each kind. Where blocks differ, it is the one that concerns most series."""
    kinds: dict[frozenset[str], list[Said]] = {}
    for note in (note for notes in blocks for note in notes):
        # Names, numbers and plurals differ from block to block, and the longer words do not.
        words = re.findall(r"[a-z]{5,}", re.sub(r"'[^']*'|s\b", "", note.text))
        kinds.setdefault(frozenset(words), []).append(note)
    notes = []
    for kind in kinds.values():
        text, _, warning = max(kind, key=lambda note: note.series)
        if len({note.text for note in kind}) > 1:
            series = sum(note.series for note in kind)
            in_all = f"{series:,} series in all. " if series else ""
            text = f"{in_all}In one of {len(blocks):,} blocks: {text}"
        notes.append(Note(text, warning=warning))
    return in_order(notes)
