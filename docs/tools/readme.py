"""Write the README's headline figures from the stored results. Nothing is trained or timed."""

import argparse
import sys
import textwrap
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from benchmarks import tasks
from benchmarks.speed_cases import records
from benchmarks.speed_cases.cases import CASES
from docs.tools.blocks import markdown_table, write_block
from experiments.designs import STANDARD
from experiments.published import MEANS
from experiments.results import TITLES, mean_error, usual

_KINDS = {
    "many": "panels of many short series",
    "known": "data sets with known inputs",
    "fields": "data sets from many fields",
}


def figures() -> str:
    """A paragraph for each study that has stored results."""
    return "\n".join(part for part in (_benchmarks(), _speed(), _tasks()) if part)


def _tasks() -> str:
    if not tasks.TABLE.exists():
        return ""
    rows = []
    for group, done in pd.read_csv(tasks.TABLE).groupby("group", sort=False):
        mase, loss = tasks.ratios(done)
        rows.append(
            {
                "Tasks": f"{len(done)} {_KINDS[str(group)]}",
                "Pretrained model": done["anchor"].iloc[0],
                "MASE ratio": f"{mase:.2f}",
                "Quantile loss ratio": f"{loss:.2f}",
            }
        )
    caption = _paragraph(
        "The table gives `auto`'s error divided by a pretrained model's, as a geometric mean over "
        "public tasks. Below 1, `auto` is better."
    )
    return f"{caption}\n{markdown_table(rows)}"


def _benchmarks() -> str:
    rows = []
    for model, title in TITLES.items():
        rows.append({"": title} | {d: mean_error(usual(model, d), d) for d in STANDARD})
        theirs = {d: f"*{MEANS[model][d]:.3f}*" for d in STANDARD if d in MEANS[model]}
        rows.append({"": "*its paper*"} | theirs)
    caption = _paragraph(
        "Test MSE on the papers' benchmarks, on every window, averaged over horizons 96 to 720. "
        "Lower is better."
    )
    return f"{caption}\n{markdown_table(rows)}"


def _speed() -> str:
    cases = [result for name, result in records.read("speed").items() if name in CASES]
    claims = []
    for key, peer in (
        ("speedup", "in eager PyTorch"),
        ("speedup_compiled", "with `torch.compile`"),
    ):
        if ratios := [case[key] for case in cases if case[key]]:
            claims.append(f"{min(ratios):.1f} to {max(ratios):.1f} times as fast as {peer}")
    if not claims:
        return ""
    return _paragraph(f"On a CPU, the three papers' models run {', and '.join(claims)}.")


def _paragraph(text: str) -> str:
    return textwrap.fill(text, 100) + "\n"


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    write_block("README.md", "figures", figures())
