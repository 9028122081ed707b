"""A file's bytes, unpacked and within the limits, and its text."""

import bz2
import dataclasses
import functools
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import charset_normalizer
import pyarrow as pa

from tsjax.data.text import listing, printable
from tsjax.errors import TsjaxError
from tsjax.io import options as limits
from tsjax.io.options import Options, option

_ZIP = b"PK\x03\x04"
# In order of preference. Tables hold few words, so several code pages often fit equally well.
_ENCODINGS = [
    "utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32",
    "cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1255", "cp1256",
]  # fmt: skip
_UNPACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
# zipfile raises RuntimeError for a password or an unknown method.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclasses.dataclass
class File:
    """What a format is given: the content, the options of `read`, and its notes to add to."""

    data: bytes
    options: Options
    notes: list[str]

    @functools.cached_property
    def text(self) -> str:
        """With one kind of line end, and none at the end. It takes the place of `data`."""
        text, self.data = _decode(self.data, self.options.encoding, self.notes), b""
        if "\r" in text:
            text = re.sub(r"\r*\n|\r", "\n", text)
        return text.lstrip("\ufeff").rstrip("\n\x1a\0")


def open_file(source: Any, options: Options, notes: list[str]) -> File:
    """`source` is a path or an open file."""
    data = _load(source)
    if isinstance(data, str):
        data = data.encode(errors="replace")
        options = dataclasses.replace(options, encoding="utf-8")
    try:
        return File(_unpack(data), options, notes)
    except _DAMAGE as error:
        raise TsjaxError(
            "The compressed file is damaged, cut short or locked. Copy it again, or unpack it."
        ) from error


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeError:
            raise TsjaxError(
                f"The file is not valid {encoding}. Name its encoding with {option('encoding')}."
            ) from None
    # The usual threshold takes a table's many marks for garbage. Unicode wins wherever it fits.
    best = min(
        charset_normalizer.from_bytes(data, threshold=2.5, cp_isolation=_ENCODINGS),
        key=lambda match: (_rank(match) > 0, match.chaos, _rank(match)),
        default=None,
    )
    if best is None:
        raise TsjaxError(
            "The file is not a table in a known format. Save it as CSV, Parquet or an Excel "
            f"workbook, or name its encoding with {option('encoding')}."
        )
    if not (encoding := _ENCODINGS[_rank(best)]).startswith("utf"):
        notes.append(
            f"The text is not UTF-8 and was read as {encoding}. If names look wrong, set "
            f"{option('encoding')}."
        )
    return str(best)


def _rank(match: charset_normalizer.CharsetMatch) -> int:
    return min(map(_ENCODINGS.index, match.could_be_from_charset))


def _load(source: Any) -> bytes | str:
    if not isinstance(source, str | os.PathLike):
        return _read_within_limit(source)
    path, shown = Path(os.path.expanduser(source)), printable(str(source)[:300])  # noqa: PTH111
    try:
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
            return data  # a workbook
        names = [n for n in names if not re.search(r"/$|(^|/)(\.|__MACOSX|readme)", n, re.I)]
        if len(names) != 1:
            raise TsjaxError(
                f"The archive holds {listing(names) or 'no data'}. Unpack it and give one file."
            )
        with archive.open(names[0]) as member:
            return _read_within_limit(member)
