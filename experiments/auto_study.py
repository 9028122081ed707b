"""`auto` at its default budget on the five standard benchmarks."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from docs.tools.blocks import write_table
from experiments.main_table import STANDARD, horizons
from experiments.runner import Run, main, results
from experiments.studies.comparing import NOT_RUN

# The lowest mean MSE that we found published with every test window scored: DUET's on the TFB
# leaderboard for the first three, and SearchCast's tuned ridge for the others.
BEST_PUBLISHED = dict(zip(STANDARD, (0.398, 0.334, 0.338, 0.238, 0.216), strict=True))
RUNS = [Run("auto", dataset, horizon) for dataset in STANDARD for horizon in horizons(dataset)]


def _row(dataset: str) -> dict[str, str]:
    done = results(run for run in RUNS if run.dataset == dataset).set_index("horizon")
    row = {"": dataset}
    for horizon in horizons(dataset):
        row[str(horizon)] = f"{done.loc[horizon, 'mse']:.3f}" if horizon in done.index else NOT_RUN
    whole = len(done) == len(horizons(dataset))
    row["Mean"] = f"**{done['mse'].mean():.3f}**" if whole else NOT_RUN
    row["*Best published*"] = f"*{BEST_PUBLISHED[dataset]:.3f}*"
    if 96 in done.index:
        row["Coverage"] = " / ".join(f"{done.loc[96, f'coverage_{n}']:.1%}" for n in (80, 95))
        row["CPU minutes"] = f"{done['cpu_seconds'].max() / 60:.1f}"
    return row


if __name__ == "__main__":
    main(__doc__, RUNS, lambda: write_table("docs/accuracy.md", "auto", map(_row, STANDARD)))
