"""The tables say what the scores do, the paired test is right, and the LaTeX compiles."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

from tsjax.comparing import tables
from tsjax.comparing.folder import Run
from tsjax.comparing.paired import paired_change
from tsjax.comparing.typesetting import as_latex, as_markdown

ODD = r"my_net[a=50%&#$^~\{}|<b>*_]é"
SHAPE = np.linspace(0.5, 1.5, 10)


def made_up(missing=()):
    """The second model is a fifth better at horizon 6, and as good at 12."""
    runs, metrics = [], []
    for horizon in (6, 12):
        for model in ("fets", ODD):
            for seed in range(3):
                mse = (horizon + 0.1 + (seed - 1) * 0.12) / 10
                mse *= 0.8 if (model, horizon) == (ODD, 6) else 1
                test = {"mse": mse, "mae": 2 - mse, "windows": 200, "mse_by_period": mse * SHAPE}
                sizes = {"lookback": 96 if model == "fets" else 4 * horizon, "parameters": 1}
                scores = sizes | {"test": test, "seconds": 1, "split": [700, 800, 1100]}
                runs.append(Run(model, "[load]_50%", horizon, seed, {}))
                metrics.append(None if (model, horizon, seed) in missing else scores)
    return tables.tables_of(tables.scores_of(runs, metrics), [])


def cells(markdown):
    rows = [line for line in markdown.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in row[2:-2].split(" | ")] for row in rows]


def test_the_table_has_means_spreads_the_best_lookbacks_and_the_test():
    rows = cells(as_markdown(made_up()))
    assert rows[0][4] == r"my_net[a=50%\&#\$^\~\\{}\|\<b>\*\_]é MSE"
    assert [row[1:] for row in rows[2:6]] == [
        ["6", "0.610 ±0.012", "**1.390** ±0.012", "**0.488** ±0.010 †", "1.512 ±0.010"],
        ["12", "**1.210** ±0.012", "**0.790** ±0.012", "**1.210** ±0.012", "**0.790** ±0.012"],
        ["Mean", "0.910 ±0.012", "**1.090** ±0.012", "**0.849** ±0.011 †", "1.151 ±0.011"],
        ["Lookback", "96", "", "24/48", ""],
    ]
    assert [row[1:] for row in rows[8:10]] == [
        ["6", "**-20.0%** ±4.8", "<0.001"],
        ["12", "+0.0% ±0.0", "1.000"],
    ]


def test_a_mean_counts_only_the_seeds_that_have_every_horizon():
    markdown = as_markdown(
        made_up({(ODD, 12, 0), (ODD, 12, 1), *(("fets", 6, s) for s in range(3))})
    )
    assert cells(markdown)[4][1:] == ["Mean", "-", "-", "**0.860**", "**1.140**"]
    assert "at horizon 12, my_net" in markdown and "has only 1 seed." in markdown


@pytest.mark.parametrize("packages", [None, "", "graphicx"], ids=["alone", "input", "scaled"])
def test_the_latex_compiles(packages, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex: install texlive-latex-base")
    (tmp_path / "table.tex").write_text(as_latex(made_up({(ODD, 12, 0)})), encoding="utf-8")
    paper = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}"
    (tmp_path / "paper.tex").write_text(paper + r"\input{table}\typeout{goes on}\end{document}")
    name = "table" if packages is None else "paper"
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and (tmp_path / f"{name}.pdf").exists(), done.stdout
    assert ("goes on" in done.stdout) == (name == "paper")


def test_with_one_seed_it_is_a_paired_t_test():
    first, other = np.random.default_rng(0).uniform(1, 2, (2, 10))
    share, half_width, p = paired_change(first, other)
    expected = stats.ttest_rel(other, first)
    interval = np.array(expected.confidence_interval()) / first.mean()
    assert [share - half_width, share + half_width, p] == pytest.approx(
        [*interval, expected.pvalue]
    )


@pytest.mark.parametrize(("horizon", "luck"), [(96, 0), (720, 0), (96, 0.1)])
def test_neither_overlapping_windows_nor_lucky_seeds_make_chance_significant(horizon, luck):
    """Two equally good models, whose difference in a window is a mean over its steps."""
    random = np.random.default_rng(0)
    totals = random.normal(size=(400, 1, 2160 + horizon)).cumsum(-1)
    windows = (totals[..., horizon:] - totals[..., :-horizon]) / horizon
    periods = windows.reshape(400, 1, 10, -1).mean(-1) + luck * random.normal(size=(400, 3, 1))
    tests = [paired_change(np.ones((3, 10)), 1 + each, 2160 / horizon) for each in periods]
    assert 0.02 < np.mean([test.is_clear for test in tests]) < 0.1
