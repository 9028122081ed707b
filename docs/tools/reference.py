"""Write docs/reference/python.md from the signatures and docstrings of tsjax's public names."""

import argparse
import inspect
import re
import sys
import textwrap
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import tsjax
from docs.tools.blocks import markdown_table, write_block
from tsjax.forecasters.auto.candidates import LONG_SERIES, PANELS, Family
from tsjax.forecasters.auto.facts import COMPOUNDS, THRESHOLDS

_SECTIONS = {
    "Data": "read load_dataset Series calendar_features",
    "Fitting and forecasting": "fit Fitted forecast predict Forecast evaluate save load",
    "A forecaster of your own": "Forecaster Predictor Task Panel Origins",
    "Searching and comparing": "tune Tuned compare Comparison",
    "Backtests and metrics": "backtest leaderboard mase mae rmse wape bias quantile_loss coverage",
    "Reports, updates and export": "plot report monitor update replay export export_arguments",
    "The papers' models": "FeTS TimeLinear ACNet",
    "A pretrained model": "Chronos2 load_chronos2",
    "Baselines and local models": "LastValue SeasonalNaive Ridge ETS Theta TSB ARIMA",
    "Backbones": "RLinear DLinear FITS PatchTST ITransformer ModernTCN TimesNet",
    "Building a model": "TimeSter AdaFE QuantileHead WithInputs SolvedHead ModelSpec plain_forms",
    "A training loop": "Batch TrainState init_state make_train_step make_pmapped_step eval_step "
    "solve_head least_squares",
    "Errors and warnings": "TsjaxError TsjaxWarning",
}
_HEADINGS = {"Args:": "", "Attributes:": "", "Returns:": "Returns: "}
_ENTRY = re.compile(r"(\w+(?:, \w+)*): (.*)")


def reference() -> str:
    """An index, then every public name. One that has no section comes last."""
    sections = {title: names.split() for title, names in _SECTIONS.items()}
    placed = {name for names in sections.values() for name in names}
    if others := [name for name in tsjax.__all__ if name not in placed]:
        sections["Others"] = others
    lines = ["| Topic | Names |", "| --- | --- |"]
    for title, names in sections.items():
        lines.append(f"| {title} | {', '.join(f'[`{n}`](#{n.lower()})' for n in names)} |")
    for title, names in sections.items():
        lines += ["", f"## {title}"]
        for name in names:
            lines += ["", f"### {name}", *_signature(name), "", _description(name), *_members(name)]
    return "\n".join(lines) + "\n"


def parameters(name: str) -> list[inspect.Parameter]:
    """What a caller passes, without the two fields that Flax gives every module."""
    value = getattr(tsjax, name)
    if name in ("Fitted", "Panel", "Forecaster", "Predictor") or (
        isinstance(value, type) and issubclass(value, Exception)
    ):
        return []  # Only tsjax makes these, or they are protocols.
    found = inspect.signature(value).parameters
    hidden = ("parent", "name") if "parent" in found else ("_origin",)
    return [p.replace(annotation=p.empty) for p in found.values() if p.name not in hidden]


def _signature(name: str) -> list[str]:
    if not parameters(name) and isinstance(getattr(tsjax, name), type):
        return []
    call = f"tsjax.{name}{inspect.Signature(parameters(name))}"
    # Not marked as Python, which Ruff would reformat.
    return ["", "```text", textwrap.fill(call, 96, subsequent_indent="    "), "```"]


def _members(name: str) -> list[str]:
    """The properties and methods of the classes that are used through them."""
    if name not in ("Series", "Fitted", "Forecast", "Origins", "Forecaster", "Predictor"):
        return []
    lines = ["", "| Member | Meaning |", "| --- | --- |"]
    for member, value in vars(getattr(tsjax, name)).items():
        if member.startswith("_") or not (isinstance(value, property) or inspect.isfunction(value)):
            continue
        call = ""
        if inspect.isfunction(value):
            _, *own = inspect.signature(value).parameters.values()
            call = str(inspect.Signature([p.replace(annotation=p.empty) for p in own]))
        summary = (inspect.getdoc(value) or "").partition("\n")[0]
        lines.append(f"| `{member}{call}` | {summary} |")
    return lines


def _description(name: str) -> str:
    """The docstring as Markdown, without its examples."""
    text = (inspect.getdoc(getattr(tsjax, name)) or "").partition("\n>>> ")[0].strip()
    return "\n\n".join(map(_block, text.split("\n\n")))


def _block(text: str) -> str:
    heading, _, body = text.partition("\n")
    if heading not in _HEADINGS:
        return text
    lines = []
    for line in textwrap.dedent(body).splitlines():
        entry = _ENTRY.fullmatch(line)
        lines.append(f"- `{entry[1]}`: {entry[2]}" if entry else line.replace("    ", "  ", 1))
    return _HEADINGS[heading] + "\n".join(lines)


def thresholds() -> str:
    rows = [
        {"Trait": name, "Meaning": f"{measure} {comparison} {value:,g}", "Reason": reason}
        for name, (measure, comparison, value, reason) in THRESHOLDS.items()
    ]
    return markdown_table(rows + [{"Trait": k, "Meaning": v} for k, v in COMPOUNDS.items()])


def candidates(families: tuple[Family, ...]) -> str:
    def both(*conditions: str) -> str:
        given = [condition for condition in conditions if condition]
        terms = [f"({term})" if " or " in term and len(given) > 1 else term for term in given]
        return " and ".join(terms) or "always"

    return markdown_table(
        {
            "Member": sized.__name__.replace("_", " "),
            "What it is": sized.__doc__,
            "Tried when": both(family.when, when),
            "Starting weight": f"{family.start}; 0 with {family.unproven}"
            if family.unproven
            else family.start,
        }
        for family in families
        for sized, when in family.candidates.items()
    )


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    write_block("docs/reference/python.md", "reference", reference())
    write_block("docs/guides/auto.md", "thresholds", thresholds())
    write_block("docs/guides/auto.md", "panels", candidates(PANELS))
    write_block("docs/guides/auto.md", "long series", candidates(LONG_SERIES))
