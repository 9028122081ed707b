"""Separated text: CSV, TSV and their dialects."""

import csv
import itertools
import re
import statistics
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.csv

from tsjax.data.text import counted, quoted
from tsjax.errors import TsjaxError
from tsjax.io.formats.files import File
from tsjax.io.formats.header import HEAD_ROWS, Header, Kind, find_header, kind_of
from tsjax.io.options import Options, check_size, option
from tsjax.io.table import Table, build_table, text_cells

_BLOCK = 1 << 23
_NO_SEPARATOR = "\x1f"


def sniff(file: File) -> bool:
    return not re.match(r"\s*<(?i:[?!]|html|table|meta)", file.text)


def load(file: File) -> Table:
    text, options, notes = file.text, file.options, file.notes
    if not text:
        raise TsjaxError("The file is empty. Save or download it again.")
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _find_separator(text)
    head = list(itertools.islice(_rows(text, separator), _head_rows(text, options)))
    rows = [row for _, row in head]
    header = find_header(_uncommented(rows, separator, options, notes), options, notes)
    line = head[header.body][0]
    start = len(text) - len(text.split("\n", line)[-1])
    width = max(len(row) for _, row in head[header.body :])
    check_size(text.count("\n", start) + 1, width)
    cells = _even_columns(text, start, separator, width)
    cells = cells or _any_columns(text[start:], separator, line, notes)
    table = build_table(_names(header, cells, separator), cells, notes)
    table.separator = separator
    return table


def _uncommented(
    rows: list[list[str]], separator: str, options: Options, notes: list[str]
) -> list[list[str]]:
    """Comments are cut into cells too, but are a header only with a name for each column."""
    count = next((at for at, row in enumerate(rows) if row and row[0][:1] not in ("#", "%")), 0)
    if not count:
        return rows
    comments = rows[:count]
    if separator == " ":
        comments = [[c.rstrip(",") for c in row if re.search(r"\w", c)] for row in comments]
    widths = [len(row) - [*map(bool, row[::-1]), True].index(True) for row in rows[count:] if row]
    width = statistics.mode(widths)
    prose = [
        at
        for at, row in enumerate(comments)
        if row and (len(row) != width if separator == " " else 1 < len(row) < width)
    ]
    end = prose[-1] + 1 if prose and options.header is None else 0
    if end:
        notes.append(f"Skipped {counted(end, 'line')} of comments at the top.")
    return [*[[]] * end, *comments[end:], *rows[count:]]


def _head_rows(text: str, options: Options) -> int:
    """Enough rows to pass any title; fewer when they are very wide."""
    line_length = len(text) // (text.count("\n") + 1) + 1
    return (options.header or 0) + max(30, min(HEAD_ROWS, 200_000 // line_length))


def _rows(text: str, separator: str, first_line: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, counted from 0, and its cells."""
    lines: Iterator[str] = (match[0] for match in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            # A quoted cell may hold line breaks, but not whole rows of the table.
            if reader.line_num > line + 1 and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error
            yield line, [cell.strip() for cell in row]
            line = reader.line_num
    except csv.Error:
        raise TsjaxError(
            f"Line {first_line + line + 1:,} has a quotation mark that is never closed, or a cell "
            "too long for a table. Mend that line."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    later_lines = [line.split(separator) for line in cell.split("\n")[1:20]]
    return any(
        len(cells) > 1 and sum(kind_of(c) in (Kind.DATE, Kind.NUMBER) for c in cells) > 1
        for cells in later_lines
        if separator != " "
    )


def _find_separator(text: str) -> str:
    """The one that cuts the rows into the most numbers and dates."""
    lines = [line for line in text[:1_000_000].split("\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip()]
    if lines and not re.search(r"[,;\t|]", lines[0]):
        # One name above "1,5" or "1,200" is one column.
        numbers = (re.fullmatch(r"-?[\d.]+(,\d+)*(\.\d+)?", line.strip()) for line in lines[1:])
        if kind_of(lines[0]) is Kind.TEXT and all(numbers):
            return _NO_SEPARATOR
    later = lines[len(lines) // 3 :]
    sample = [line[:2000] for line in later[:: max(1, len(later) // 20)]]
    scores = {separator: _score(sample, separator) for separator in "\t;,|"}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > 0:
        return best
    one_cell = sum(kind_of(line.strip(' "')) is not Kind.TEXT for line in sample) > len(sample) / 2
    return " " if not one_cell and _score(sample, " ") > 0 else _NO_SEPARATOR


def _score(lines: list[str], separator: str) -> float:
    def worth(cell: str) -> float:
        if re.search(r"[;\t|]", cell.strip()):
            return -0.5
        return 1.0 if kind_of(cell.strip()) in (Kind.DATE, Kind.NUMBER) else 0.01

    rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
    if sum(len(row) > 1 for row in rows) < max(1, len(rows) / 3):
        return 0.0
    return statistics.mean(sum(map(worth, row)) if len(row) > 1 else 0 for row in rows)


def _even_columns(text: str, start: int, separator: str, width: int) -> list[pa.Array] | None:
    """The quick way, for rows of one width and one line each. In blocks, to spare memory."""
    if separator == " " or not separator.isascii() or text.find("\n\n", start) >= 0:
        return None
    names = [str(position) for position in range(width)]
    chunks: list[list[pa.Array]] = [[] for _ in names]
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        block, start = text[start:end].removesuffix("\n") + "\n", end
        if '"' in block and (block.count('"') % 2 or f'{separator} "' in block):
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block.encode(errors="replace")),
                pyarrow.csv.ReadOptions(column_names=names, block_size=2 * _BLOCK),
                pyarrow.csv.ParseOptions(delimiter=separator),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != block.count("\n"):
            return None
        for parts, column in zip(chunks, table.columns, strict=True):
            parts.append(text_cells(column.combine_chunks()))
    cells = []
    while chunks:
        cells.append(pa.concat_arrays(chunks.pop(0)))
        if len(text) > _BLOCK:
            pa.default_memory_pool().release_unused()
    return cells


def _any_columns(body: str, separator: str, first_line: int, notes: list[str]) -> list[pa.Array]:
    rows = (row for _, row in _rows(body, separator, first_line))
    chunks: list[list[pa.Array]] = []
    blank = count = 0
    while chunk := list(itertools.islice(rows, 5_000)):
        # In a file of one column, a blank line is an empty cell.
        kept = [row or [""] for row in chunk if separator == _NO_SEPARATOR or row[1:] or any(row)]
        blank, count = blank + len(chunk) - len(kept), count + len(kept)
        if kept:
            check_size(count, max(map(len, kept)), remedy="Mend its longest line.")
            chunks.append([text_cells(c) for c in itertools.zip_longest(*kept, fillvalue="")])
    if blank:
        notes.append(f"Skipped {counted(blank, 'blank line')}.")
    width = max(map(len, chunks), default=0)
    for columns in chunks:
        columns += [text_cells([""] * len(columns[0]))] * (width - len(columns))
    return [pa.concat_arrays(list(parts)) for parts in zip(*chunks, strict=True)]


def _names(header: Header, cells: list[pa.Array], separator: str) -> list[str]:
    """A number beyond the last name means that some cell was cut in two."""
    count = len(header.names)
    for column in cells[count:] if count else []:
        extra = [kind_of(cell) is Kind.NUMBER for cell in column.unique().to_pylist()]
        if not any(extra):
            continue
        # R leaves its row numbers unnamed, and spaces part a date from its time.
        numbered = cells[0][:3].to_pylist() == ["1", "2", "3"]
        if len(cells) == count + 1 and (numbered or (separator == " " and ":" in str(cells[1][0]))):
            return ["", *header.names]
        row = column.index(column.unique()[extra.index(True)]).as_py()
        shown = separator.join(other[row].as_py() for other in cells)
        raise TsjaxError(
            f"The row {quoted(shown)} has more cells than the header's {count}. Put numbers that "
            f"hold the separator in quotes, name every column, or set {option('separator')} or "
            f"{option('header')}."
        )
    return header.names_for(len(cells))
