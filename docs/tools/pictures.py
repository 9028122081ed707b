"""Redraw the manual's pictures of commands, by running those commands."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from docs.tools.blocks import FIGURES
from tsjax.cli.main import main as tsjax

_BIKES = "bikes --target rentals --known temperature weather working_day --holidays US-DC"
# Each picture's command, what it is given as --out, and where it then leaves the picture.
COMMANDS = {
    "demo": ("train --model fets --dataset sample --horizon 24", "run", "run/forecast.png"),
    "bikes": (f"forecast {_BIKES}", "next.csv", "next.png"),
    "backtest": (f"backtest {_BIKES} --horizon 14 --windows 4 --level 80", "past.csv", "past.png"),
}


def redraw(name: str) -> None:
    command, out, picture = COMMANDS[name]
    with tempfile.TemporaryDirectory() as folder:
        if code := tsjax([*command.split(), "--out", str(Path(folder, out))]):
            raise SystemExit(code)
        shutil.copyfile(Path(folder, picture), FIGURES / f"{name}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=COMMANDS, default=list(COMMANDS))
    for each in parser.parse_args().only:
        redraw(each)
