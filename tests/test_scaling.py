"""What docs/guides/scaling.md promises: two hosts give one process's table."""

import os
import socket
import subprocess
import sys

import pandas as pd
import pytest

import tsjax
from tests.panels import HORIZON, SIZES, read, shops


def assert_same_rows(found, expected):
    found, expected = (
        table.astype({"unique_id": object, "ds": "M8[s]"})
        .sort_values(["unique_id", "ds"])
        .reset_index(drop=True)
        for table in (found, expected)
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)


def on_two_hosts(command, folder):
    """What each host printed."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = f"-m tsjax {command} --distributed --coordinator {address} --processes 2 --process-id"
    hosts = [
        subprocess.Popen(
            [sys.executable, *command.split(), str(i)],
            cwd=folder,
            env={**os.environ, "JAX_NUM_CPU_DEVICES": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for i in range(2)
    ]
    try:
        printed = [host.communicate(timeout=600)[0] for host in hosts]
    finally:
        for host in hosts:
            host.kill()
    assert [host.returncode for host in hosts] == [0, 0], printed
    return printed


@pytest.mark.slow
def test_two_hosts_forecast_a_ragged_panel_as_one(tmp_path):
    shops().to_parquet(tmp_path / "shops.parquet")
    sizes = f"--horizon {HORIZON} --lookback {SIZES['lookback']}"
    first, second = on_two_hosts(
        f"forecast shops.parquet --model tsb {sizes} --out next.parquet", tmp_path
    )
    assert "Wrote next.parquet, next.png and next.html" in first
    assert "Wrote" not in second
    assert "note:" not in second
    series = read(shops())
    alone = tsjax.forecast(tsjax.fit("tsb", series, refit=True, **SIZES), series, level=[80, 95])
    assert_same_rows(pd.read_parquet(tmp_path / "next.parquet"), alone)
