"""From bytes to text."""

import codecs
import re

from tsjax.data.text import counted
from tsjax.errors import TsjaxError
from tsjax.io.options import option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1255", "cp1256"]


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _marked(data)
    if encoding is None and (data.startswith(b"\x80") or _is_binary(data[:4096].rstrip(b"\0"))):
        raise TsjaxError(
            "The file is not a table in a known format. Save it as CSV, Parquet or an Excel "
            "workbook. Pickles are never loaded, since they can run code."
        )
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise TsjaxError(
                f"The file is not valid {encoding}. Name its encoding with {option('encoding')}."
            ) from None
    text = data.decode(errors="replace")
    damaged = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 5 * damaged:
        notes.append(f"Replaced {counted(damaged, 'stray byte')} in the UTF-8 text by \ufffd.")
        return text
    encoding = _code_page(data)
    notes.append(
        f"The text is not UTF-8 and was read as {encoding}. If names look wrong, set "
        f"{option('encoding')}."
    )
    return data.decode(encoding, errors="replace")


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and others.count(0) < 0.05 * len(others):
            return encoding
    return None


def _is_binary(start: bytes) -> bool:
    return len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > 2 + len(start) // 50


def _code_page(data: bytes) -> str:
    lines = b"\n".join([line for line in data[: 1 << 22].splitlines() if not line.isascii()][:200])
    # Western text has an accent here and there, which is too little for a statistical guess.
    if re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}", lines):
        import charset_normalizer

        if best := charset_normalizer.from_bytes(lines, cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding
    return "cp1252"
