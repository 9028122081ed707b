"""What the reports share: one page that needs no other file, and the facts about the data."""

import base64
import hashlib
import importlib.resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

import tsjax
from tsjax.data.series import Series, panel_of
from tsjax.data.text import counted, figure, printable, spelt_stamp
from tsjax.files import write_atomically
from tsjax.reporting.canvas import Picture


def write_page(page: Path, template: str, series: Series, **content: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tsjax.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(figure=figure, text=printable, counted=counted, embedded=_embedded)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    if content.setdefault("explorer", None):
        content |= _scripts()
    html = environment.get_template(f"{template}.html.jinja").render(
        version=tsjax.__version__, series=series, data=_data_facts(series), **content
    )
    write_atomically(page, html)


def _scripts() -> dict[str, Any]:
    """The chart library with its licence, and the search. Only a script of this digest may run."""

    def read(name: str) -> str:
        file = importlib.resources.files("tsjax.reporting") / "templates" / name
        return file.read_text(encoding="utf-8")

    library = f"/* uPlot\n{read('uplot/LICENSE')}\n*/\n{read('uplot/uPlot.iife.min.js')}"
    script = f"{library}\n{read('explorer.js')}"
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {
        "script": Markup(script),
        "digest": digest,
        "style": Markup(read("uplot/uPlot.min.css")),
    }


def _embedded(image: Picture | bytes) -> str:
    png = image if isinstance(image, bytes) else image.png()
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _data_facts(series: Series) -> dict[str, str]:
    panel = panel_of(series)
    # Blanks before a series' first value or after its last are not gaps in it.
    first, stop = panel.observed_span()
    cells = int((stop - first).sum())
    missing = cells - int(np.isfinite(panel.values).sum())
    facts = {
        "From": spelt_stamp(panel.stamp(first).min()),
        "To": spelt_stamp(panel.stamp(panel.lengths - 1).max()),
        "Step": series.step or "undated",
    }
    if panel.ids is None:
        facts["Rows"] = f"{len(series):,}"
    else:
        shortest, longest = panel.lengths.min(), panel.lengths.max()
        facts["Ids"] = f"{len(set(panel.ids)):,}"
        facts["Rows of each"] = f"{shortest:,}" + f" to {longest:,}" * int(longest > shortest)
    facts["Columns"] = f"{len(set(panel.columns)):,}"
    facts["Missing values"] = f"{missing:,} ({missing / cells:.1%})" if missing else "none"
    return facts
