"""The report: one HTML file that works offline, made from one table of sections."""

import base64
import hashlib
import importlib.resources
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup, escape

import tsjax
from tsjax.data.text import counted, figure, printable
from tsjax.files import write_atomically
from tsjax.reporting import wording
from tsjax.reporting.sections import background, explorer, overview
from tsjax.reporting.subject import Subject


class Section(NamedTuple):
    """A part of the page.

    Attributes:
        template: The file `templates/NAME.html.jinja`, and the section's address. It reads
            `subject`. A section whose template gives no text is left out.
        content: Makes any further variables for the template, or None to leave the section out.
    """

    title: str
    template: str
    content: Callable[[Subject], dict[str, Any] | None] = lambda subject: {}


SECTIONS = (
    Section("Summary", "summary", overview.summary),
    Section("Things to check", "checks"),
    Section("Adjustments", "adjustments"),
    Section("A closer look", "explorer", explorer.explorer),
    Section("The largest series", "largest", overview.largest),
    Section("How far to trust it", "accuracy"),
    Section("What the inputs are worth", "inputs"),
    Section("The data", "data", background.data),
    Section("The model", "model", background.model),
)
_SCRIPTS = ("format.js", "chart.js", "search.js", "series.js", "explorer.js")


def write_report(subject: Subject, page: Path, picture: Path | None = None) -> list[Path]:
    """Write the picture, if the subject has one, and the page. Returns the files written."""
    if picture is None or subject.result is None or subject.kind == "monitor":
        write_atomically(page, _html(subject, None))
        return [page]
    from tsjax.reporting.pictures.plots import picture_of  # Matplotlib is slow to import.

    worst = subject.by_miss.tolist() if "miss" in subject.figures else []
    png = picture_of(subject.catalogue, subject.models, worst, subject.inputs).png()
    write_atomically(picture, png)
    write_atomically(page, _html(subject, png))
    return [picture, page]


def _html(subject: Subject, picture: bytes | None) -> str:
    """`picture` is a PNG, for a viewer that runs no scripts, as many mail programs do not."""
    environment = _environment()
    environment.globals.update(subject=subject, picture=picture and _base64(picture))
    sections = []
    for section in SECTIONS:
        if (content := section.content(subject)) is None:
            continue
        template = environment.get_template(f"{section.template}.html.jinja")
        if body := template.render(content).strip():
            sections.append((section, Markup(body)))
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    return environment.get_template("page.html.jinja").render(
        overview.heading(subject),
        sections=sections,
        version=tsjax.__version__,
        style=Markup(_asset("page.css")),
        script=Markup(script),
        digest=_base64(hashlib.sha256(script.encode()).digest()),  # No other script may run.
    )


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tsjax.reporting"),
        autoescape=True,
        finalize=_finalize,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        as_text=wording.format_table,
        counted=counted,
        figure=figure,
        printable=printable,
        breakable=_breakable,
        chart_data=_chart_data,
        percent=wording.percent,
        quantity=wording.quantity,
        in_words=wording.in_words,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _finalize(value: Any) -> Any:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _breakable(name: Any) -> Markup:
    """A name that may break after its separators, and so need not break inside a word."""
    text = str(escape(printable(str(name))))
    return Markup(text.replace("_", "_<wbr>").replace("/", "/<wbr>"))


def _chart_data(title: str, steps: Any, lines: Any) -> str:
    """What `assets/explorer.js` draws a section's own chart from."""
    labels = [printable(str(label)) for label in lines]
    values = pd.DataFrame(dict(lines)).T.to_json(orient="values", double_precision=15)
    return json.dumps([title, list(map(int, steps)), labels, json.loads(values)])


def _asset(name: str) -> str:
    return (importlib.resources.files("tsjax.reporting") / "assets" / name).read_text("utf-8")


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
