"""`python experiments/train.py ARGS` is `tsjax train ARGS`, with the code of this checkout."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    from tsjax.cli.main import main

    raise SystemExit(main(["train", *sys.argv[1:]]))
