"""How fast the report of 10,000 series opens and searches, in the Chromium on the PATH.

The time of each is given on the clock, and as the CPU time of all Chromium's processes, which other
work on the machine hardly changes. docs/reference/performance.md has the result.
"""

import argparse
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from playwright.sync_api import Page, sync_playwright

import tsjax

DEPARTMENTS, DAYS, HORIZON = 100, 200, 28
WORDS = "store31 dept1"
# Resolves once the frame after the last change has been drawn.
DRAWN = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def write_report(count: int, folder: str) -> Path:
    """Stores of 100 departments, with a total for each store and two bands."""
    generator, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=DAYS)
    store, department = np.divmod(np.arange(count), DEPARTMENTS)
    rates = generator.lognormal(3, 1, (count, 1)) * (1 + 0.3 * (days.day_of_week.to_numpy() > 4))
    table = pd.DataFrame({"store": store, "dept": department}).merge(
        days.to_frame(name="ds"), "cross"
    )
    table["sales"] = (rates * generator.lognormal(0, 0.2, rates.shape)).ravel()
    series = tsjax.read(table, time="ds", id=["store", "dept"])
    fitted = tsjax.fit("seasonal-naive", series, horizon=HORIZON, refit=True, progress=False)
    return tsjax.report(fitted, series, folder, totals=["store"])


def timed(page: Page, session: Any, action: Callable[..., Any], *given: str) -> tuple[float, float]:
    """Seconds until the page has been drawn after an action: on the clock, and of CPU."""

    def cpu() -> float:
        processes = session.send("SystemInfo.getProcessInfo")["processInfo"]
        return sum(process["cpuTime"] for process in processes)

    used, started = cpu(), time.perf_counter()
    action(*given)
    page.evaluate(DRAWN)
    return time.perf_counter() - started, cpu() - used


def measure(path: Path, repeats: int) -> dict[str, list[tuple[float, float]]]:
    times: dict[str, list[tuple[float, float]]] = {"open": [], "slowest key": [], "choose": []}
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        session = browser.new_browser_cdp_session()
        for _ in range(repeats):
            page = browser.new_page(offline=True)
            times["open"].append(timed(page, session, page.goto, path.as_uri()))
            listed = page.inner_text("#count")
            page.focus("#search")
            keys = [timed(page, session, page.keyboard.press, key) for key in WORDS]
            times["slowest key"].append(tuple(np.max(keys, 0)))
            times["choose"].append(timed(page, session, page.keyboard.press, "Enter"))
            chosen = page.inner_text("#view h3")
            page.close()
    print(f"{path.stat().st_size / 1e6:.1f} MB, {listed}; {WORDS!r} opened {chosen!r}")
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--page", type=Path, help="measure this report instead of making one")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = args.page or write_report(args.series, folder)
        for name, pairs in measure(path.resolve(), args.repeats).items():
            clock, cpu = map(statistics.median, zip(*pairs, strict=True))
            print(f"{name}: {1000 * clock:,.0f} ms, {1000 * cpu:,.0f} ms of CPU")


if __name__ == "__main__":
    main()
