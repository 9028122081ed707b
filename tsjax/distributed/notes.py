"""One summary of the notes of many blocks."""

import re
from collections.abc import Sequence

from tsjax.notes import Note, in_order


def summary(blocks: Sequence[Sequence[Note]]) -> list[Note]:
    """One note of each kind. Where blocks differ, it is the one that concerns most series."""
    kinds: dict[frozenset[str], list[Note]] = {}
    for note in (note for notes in blocks for note in notes):
        # Names, numbers and plurals differ from block to block, and the longer words do not.
        words = re.findall(r"[a-z]{5,}", re.sub(r"'[^']*'|s\b", "", note))
        kinds.setdefault(frozenset(words), []).append(note)
    notes = []
    for kind in kinds.values():
        note = max(kind, key=lambda note: len(note.series))
        if len(set(kind)) > 1:
            series = sum(len(note.series) for note in kind)
            in_all = f"{series:,} series in all. " if series else ""
            note = Note(f"{in_all}In one of {len(blocks):,} blocks: {note}", (), note.warning)
        notes.append(note)
    return in_order(notes)
