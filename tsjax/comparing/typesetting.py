"""A comparison's tables as Markdown and as LaTeX. Names stay text in both."""

import re
from collections.abc import Sequence

from tsjax.comparing.tables import Cell, Table
from tsjax.data.text import printable

_LABELS = ["Data set", "Horizon"]
# An underscore inside a word, and a bracket that begins no link, mean nothing to Markdown.
_MARKDOWN = re.compile(r"[\\`*|&$~]|<(?![\d ])|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])")
_LATEX = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"±": r"$\pm$", "†": r"$\dagger$", '"': "''"}
)
_OPENING = r"""% Compile this file alone, or \input it in a paper.
% It looks best with booktabs and graphicx.
\expandafter\ifx\csname @nodocument\endcsname\relax\def\endofcomparison{}\else
\documentclass{article}\usepackage{graphicx}\IfFileExists{booktabs.sty}{\usepackage{booktabs}}{}
\begin{document}\def\endofcomparison{\end{document}}\fi
\ifdefined\resizebox\else\def\resizebox#1#2#3{#3}\fi
\ifdefined\toprule\else\let\toprule\hline\let\midrule\hline\let\bottomrule\hline
\def\cmidrule(#1){\cline}\fi
"""


def as_markdown(tables: Sequence[Table]) -> str:
    return "\n".join(map(_markdown_table, tables))


def as_latex(tables: Sequence[Table]) -> str:
    return "\n".join([_OPENING, *map(_latex_table, tables), "\\endofcomparison\n"])


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text))


def _markdown_cell(cell: Cell) -> str:
    text = f"**{_markdown(cell.text)}**" if cell.bold else _markdown(cell.text)
    return text + f" ±{cell.spread}" * bool(cell.spread) + " †" * cell.marked


def _markdown_table(table: Table) -> str:
    first, *others = table.measures
    titles = [title for model in table.models for title in (f"{_markdown(model)} {first}", *others)]
    rows = [_LABELS + titles, *([*map(_markdown_cell, r)] for block in table.blocks for r in block)]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows]
    notes = [f"\n{_markdown(note)}" for note in table.notes]
    return "\n".join([_markdown(table.caption), "", *lines, *notes, ""])


def _latex(text: str) -> str:
    return printable(text).translate(_LATEX)


def _latex_cell(cell: Cell) -> str:
    text = re.sub(r"^-(?=\d)", "$-$", _latex(cell.text))
    text = rf"\textbf{{{text}}}" if cell.bold else text
    spread = rf"{{\scriptsize$\pm${cell.spread}}}" * bool(cell.spread)
    return text + spread + r"$^\dagger$" * cell.marked


def _latex_table(table: Table) -> str:
    width, count = len(table.measures), len(table.models)
    names = [rf"\multicolumn{{{width}}}{{c}}{{{_latex(model)}}}" for model in table.models]
    starts = range(3, 3 + width * count, width)
    lines = [
        r"\begin{table*}[htbp]\centering",
        rf"\caption{{{_latex(' '.join([table.caption, *table.notes]))}}}\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{lr{'c' * width * count}}}",
        r"\toprule",
        " & ".join(["", "", *names]) + r" \\",
        "".join(rf"\cmidrule(lr){{{start}-{start + width - 1}}}" for start in starts),
        " & ".join(_LABELS + table.measures * count) + r" \\",
    ]
    for block in table.blocks:
        lines += [r"\midrule", *(" & ".join(map(_latex_cell, row)) + r" \\" for row in block)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", r"\end{table*}", ""])
