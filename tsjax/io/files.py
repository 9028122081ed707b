"""From a file's bytes to a table. The content decides the format, never the file's name."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from tsjax.data.text import listing, printable
from tsjax.errors import TsjaxError
from tsjax.io import options as limits
from tsjax.io.delimited import plain_lines, read_delimited
from tsjax.io.encoding import decode
from tsjax.io.options import Options, check_size
from tsjax.io.records import is_json, read_records
from tsjax.io.table import Table, from_memory
from tsjax.io.workbook import read_workbook

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_UNPACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
# zipfile raises RuntimeError for a password or an unknown method.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def read_file(source: Any, options: Options, notes: list[str]) -> Table:
    """The table in the file at a path, or in an open file."""
    data = _load(source)
    if not isinstance(data, str):
        try:
            data = _unpack(data)
        except _DAMAGE as error:
            raise TsjaxError(
                "The compressed file is damaged, cut short or locked. Copy it again, or unpack it."
            ) from error
        if data.startswith((_ZIP, _OLD_EXCEL)):
            return read_workbook(data, options, notes)
        if data.startswith((b"PAR1\x15", b"\x93NUMPY")):
            return from_memory(_binary_table(data), notes)
        data = decode(data, options.encoding, notes)
    data = plain_lines(data)  # one name throughout, so that no earlier copy is kept
    if is_json(data) and options.separator is None:
        return from_memory(read_records(data, notes), notes)
    return read_delimited(data, options, notes)


def _load(source: Any) -> bytes | str:
    if not isinstance(source, str | os.PathLike):
        return _read_within_limit(source)
    path, shown = Path(os.path.expanduser(source)), printable(str(source)[:300])  # noqa: PTH111
    try:
        if path.is_dir():
            raise TsjaxError(f"{shown} is a folder. Give the path of one file in it.")
        _check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            return _read_within_limit(file)
    except FileNotFoundError:
        remedy = "Download it first." if "://" in shown else "Check the path."
        raise TsjaxError(f"There is no file {shown}. {remedy}") from None
    except OSError as error:
        raise TsjaxError(f"Cannot open {shown}: {error.strerror}.") from None


def _check_bytes(size: int) -> None:
    if size > limits.MOST_BYTES:
        raise TsjaxError(
            f"The file is over the limit of {limits.MOST_BYTES / 2**30:g} GiB, unpacked. Keep "
            "fewer rows or columns, or load it yourself and pass the DataFrame."
        )


def _read_within_limit(file: Any) -> Any:
    chunks, size = [], 0
    while chunk := file.read(1 << 24):
        size += len(chunk)
        _check_bytes(size)
        chunks.append(chunk)
    return chunks[0][:0].join(chunks) if chunks else b""


def _unpack(data: bytes) -> bytes:
    for signature, unpacker in _UNPACKERS.items():
        if re.match(signature, data):
            with unpacker(io.BytesIO(data)) as file:
                return _read_within_limit(file)
    if not data.startswith(_ZIP):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            _check_sheets(archive)
            return data
        names = [n for n in names if not re.search(r"/$|(^|/)(\.|__MACOSX|readme)", n, re.I)]
        if len(names) != 1:
            raise TsjaxError(
                f"The archive holds {listing(names) or 'no data'}. Unpack it and give one file."
            )
        with archive.open(names[0]) as member:
            return _read_within_limit(member)


def _check_sheets(archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell can ask for all the memory."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as sheet:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            if corner:
                width = sum((char - 64) * 26**place for place, char in enumerate(corner[1][::-1]))
                remedy = "Delete the cells far outside the table, or save it as CSV."
                check_size(int(corner[2]), width, "A sheet of the workbook", remedy)


def _binary_table(data: bytes) -> Any:
    import pyarrow.parquet  # slow to import, and seldom needed

    try:
        if data.startswith(b"\x93NUMPY"):
            return np.load(io.BytesIO(data), allow_pickle=False)
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        shape = file.metadata.num_rows, file.metadata.num_columns
        check_size(*shape, "The table", "Keep fewer rows or columns.")
        return file.read()
    except TsjaxError:
        raise
    except (pa.ArrowException, OSError, EOFError, ValueError, KeyError, MemoryError) as error:
        raise TsjaxError(
            "The file is damaged, cut short, or holds Python objects, which are never loaded. "
            "Save it again as Parquet or CSV."
        ) from error
