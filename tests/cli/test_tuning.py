import json
import shlex
from pathlib import Path


def test_the_printed_command_repeats_the_best_run(cli, load_file):
    flags = ["--model=seasonal-naive", "--dataset", load_file, "--missing", 77, "--wide"]
    flags += ["--horizon=6", "--lookback=24", "--set", "calendar=none"]
    done = cli("tune", *flags, "--space", "season=5,12")
    assert done.code == 0 and "every setting in the space has been tried" in done.err
    run, command = Path("runs/seasonal-naive-load-tuned"), done.out.splitlines()[-1].strip()
    assert command == (run / "command.txt").read_text().strip()
    assert command.endswith("--lookback 24 --wide --missing 77 --set calendar=none season=12")
    assert cli(*shlex.split(command)[1:], "--out=again").code == 0
    first, second = (json.loads(Path(f, "metrics.json").read_text()) for f in (run, "again"))
    assert first["test"] == second["test"]
    assert "resuming after trial 2" in cli("tune", *flags, "--resume").err
