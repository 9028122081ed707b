"""What tsjax tells a user about their data, a fit or a forecast."""

from collections.abc import Iterable


class Note(str):
    """A sentence that knows which series it is about. Wherever it goes, it is plain text too.

    Attributes:
        series: The names of all the series that it concerns, of which the text may list a few.
        warning: The forecast may be wrong unless the user looks, or settles a doubt with a flag.
    """

    series: tuple[str, ...]
    warning: bool

    def __new__(cls, text: str, series: Iterable[str] = (), warning: bool = False) -> "Note":
        note = super().__new__(cls, text)
        note.series, note.warning = tuple(series), warning
        return note

    def __deepcopy__(self, memo: object) -> "Note":
        return self  # pandas copies a table's `attrs` at every step, and the names may be many.


def in_order(notes: Iterable[str]) -> list[Note]:
    """Each note once, with the warnings first.

    >>> in_order(["Read 9 rows.", Note("'a' is late.", ["a"], warning=True), "Read 9 rows."])
    ["'a' is late.", 'Read 9 rows.']
    """
    distinct = [note if isinstance(note, Note) else Note(note) for note in dict.fromkeys(notes)]
    return sorted(distinct, key=lambda note: not note.warning)
