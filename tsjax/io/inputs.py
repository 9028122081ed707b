"""Columns that serve as inputs: numbers, yes-or-no flags, or text categories."""

import numpy as np

from tsjax.io import words
from tsjax.io.options import Options
from tsjax.io.table import Column, plain_spelling

_FLAGS = dict.fromkeys(["1", "true", "yes", "y", "ja", "oui", "on"], 1.0)
_FLAGS |= dict.fromkeys(["0", "false", "no", "n", "nein", "non", "off"], 0.0)


def read_words(column: Column, options: Options) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """A column that is not numbers, as 0 and 1 or else as codes into its sorted labels."""
    codes, texts = column.labels
    texts = [plain_spelling(text) for text in texts]
    blank = {"", *(marker.lower() for marker in options.missing or ())}
    if all(text.lower() in _FLAGS or text.lower() in words.MISSING | blank for text in texts):
        return np.array([_FLAGS.get(text.lower(), np.nan) for text in texts])[codes], None
    # "None" and "NA" may well be categories, so only a blank is missing.
    labels = sorted(text for text in texts if text.lower() not in blank)
    code_of = {label: float(code) for code, label in enumerate(labels)}
    return np.array([code_of.get(text, np.nan) for text in texts])[codes], tuple(labels)
