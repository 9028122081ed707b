"""`python -m tsjax` is `tsjax`."""

from tsjax.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
