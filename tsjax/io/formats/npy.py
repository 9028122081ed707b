"""NumPy's arrays. Pickles, in an array or alone, are refused, since they can run code."""

import io

import numpy as np

from tsjax.errors import TsjaxError
from tsjax.io.formats.files import File


def sniff(file: File) -> bool:
    return file.data.startswith((b"\x93NUMPY", b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"))


def load(file: File) -> np.ndarray:
    try:
        return np.load(io.BytesIO(file.data), allow_pickle=False)
    except (OSError, EOFError, ValueError, KeyError, MemoryError) as error:
        raise TsjaxError(
            "The file is damaged, cut short, or holds Python objects, which are never loaded. "
            "Save it again as Parquet or CSV."
        ) from error
