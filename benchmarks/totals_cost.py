"""What totals cost: a forecast of sparse sales in the shape of M5, with 12 levels and without.

Each command meets generated data with an empty compilation cache.
docs/reference/performance.md has the result.
"""

import argparse
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.speed_cases.processes import cold_command, timed_command

# With the grand total and the series themselves, these make 12.
LEVELS = (
    "state store category department state,category state,department store,category "
    "store,department item item,state"
)
IDS = ["state", "store", "category", "department", "item"]


def write_sales(items: int, days: int) -> None:
    """Ten stores in three states, whose items share each store's good and bad days."""
    import numpy as np
    import pandas as pd

    generator = np.random.default_rng(0)
    item, store = np.divmod(np.arange(10 * items), 10)
    keys = dict(zip(IDS, (store * 3 // 10, store, item % 7 * 3 // 7, item % 7, item), strict=True))
    stamps = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=days)})
    rates = generator.lognormal(-0.7, 1.2, (len(item), 1)) * (1 + 0.3 * (np.arange(days) % 7 > 4))
    sales = generator.poisson(rates * generator.lognormal(0, 0.1, (10, days))[store])
    pd.DataFrame(keys).merge(stamps, how="cross").assign(y=sales.ravel()).to_parquet("data.parquet")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=3049)
    parser.add_argument("--days", type=int, default=200)
    parser.add_argument("--model", default="auto")
    args = parser.parse_args()
    code = f"from benchmarks.totals_cost import *; write_sales({args.items}, {args.days})"
    command = [sys.executable, "-m", "tsjax", "forecast", "data.parquet", "--id", *IDS]
    command += ["--horizon", "28", "--model", args.model, "--out", "next.parquet", "--force"]
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        timed_command([sys.executable, "-c", code], Path(folder))  # So this process stays small.
        for name, flags in (("with", ["--totals", *LEVELS.split()]), ("without", [])):
            costs.append(cost := cold_command([*command, *flags], Path(folder)))
            text = "{seconds:.0f} s, {cpu_seconds:.0f} CPU s, {peak_gb:.2f} GB".format(**cost)
            print(f"{name} totals: {text}", flush=True)
    print(f"ratio of CPU time: {costs[0]['cpu_seconds'] / costs[1]['cpu_seconds']:.2f}")


if __name__ == "__main__":
    main()
