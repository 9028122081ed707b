"""Write the manual's tables of what `auto` tries, from the tables in its code."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from docs.tools.blocks import markdown_table, write_block
from tsjax.forecasters.auto.candidates import LONG_SERIES, PANELS, Family
from tsjax.forecasters.auto.facts import COMPOUNDS, THRESHOLDS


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
    write_block("docs/reference/members.md", "thresholds", thresholds())
    write_block("docs/reference/members.md", "panels", candidates(PANELS))
    write_block("docs/reference/members.md", "long series", candidates(LONG_SERIES))
