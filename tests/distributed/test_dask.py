"""Dask gives what one process gives, however the table is divided."""

import contextlib
import os
import signal

import numpy as np
import pandas as pd
import psutil
import pytest

import tsjax
from tests.panels import HORIZON, SIZES, day
from tsjax.cli.main import main
from tsjax.data import peers

dask = pytest.importorskip("dask", reason="needs the extra `dask`")
dd = pytest.importorskip("dask.dataframe", reason="needs the extra `dask`")
from tsjax.distributed import cluster, forecast, output, table  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out data")
IDS, DAYS = ["region", "shop"], 70


def sales(seed=0, count=24):
    """Shops that start late, end early, lack rows for zeros, and share some of their errors."""
    rng, parts = np.random.default_rng(seed), []
    common = rng.normal(0, 0.1, DAYS)
    for number in range(count):
        first = DAYS - 3 if number % 8 == 1 else rng.choice([0, 0, 25])
        days = np.arange(first, DAYS - rng.choice([1, 1, 30]) * (number % 8 != 1))
        usual = rng.choice([1, 60, 90]) * np.exp(0.3 * np.sin(2 * np.pi * days / 7) + common[days])
        rows = {"date": [day(n) for n in days], "sold": rng.poisson(usual)}
        parts.append(pd.DataFrame({"region": "nse"[number % 3], "shop": number} | rows))
    return pd.concat(parts).query("sold > 0").reset_index(drop=True)


def assert_same(rows, expected, columns=None):
    rows, expected = (
        part.astype({"unique_id": object, "ds": "M8[s]"})
        .set_index(["unique_id", "ds"])
        .sort_index()
        for part in (rows, expected)
    )
    assert list(rows) == list(expected)
    numbers = columns or list(expected.select_dtypes(float))
    pd.testing.assert_frame_equal(rows[numbers], expected[numbers], rtol=1e-5, atol=1e-4)


@pytest.fixture
def small_blocks(monkeypatch):
    """Three or four blocks, with few series in common, in this process."""
    monkeypatch.setattr(peers, "MOST_PEERS", 5)
    monkeypatch.setattr(table, "SAMPLE_SERIES", 12)
    monkeypatch.setattr(table, "CELLS_A_BLOCK", 500)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def fitted():
    series = tsjax.read(sales(), id=IDS, absent="zero")
    return tsjax.fit("tsb", series, refit=True, **SIZES)


@pytest.mark.parametrize(("seed", "order"), [(1, "shop"), (2, "date"), (3, "sold")])
def test_any_partitioning_gives_one_process_s_table(fitted, small_blocks, seed, order):
    rows = sales(seed, 30).sort_values(order)
    asked = {"level": 80, "quantiles": 0.3, "cap": 100, "ended": "n/3", "like": {"n/new": "n/6"}}
    lazy = tsjax.forecast(fitted, dd.from_pandas(rows, 2 * seed, sort=False), **asked)
    assert lazy.npartitions > 2
    assert_same(lazy.compute(), tsjax.forecast(fitted, rows, **asked))


@pytest.mark.parametrize("cells", [500, 10**6])
def test_totals_and_sums_add_up_over_blocks(fitted, small_blocks, monkeypatch, cells):
    monkeypatch.setattr(table, "CELLS_A_BLOCK", cells)
    rows, asked = sales(), {"level": 80, "totals": True, "sum_over": 2}
    found = tsjax.forecast(fitted, dd.from_pandas(rows, 3), **asked).compute()
    expected = tsjax.forecast(fitted, rows, **asked)
    assert_same(found, expected, ["forecast"])
    assert list(found["unique_id"][:2]) == ["*/*"] * 2
    # Their bands come from paths, of which each block draws its own.
    width, wanted = (
        (t["hi-80"] - t["lo-80"]).groupby(t["unique_id"]).mean() for t in (found, expected)
    )
    np.testing.assert_allclose(width.filter(like="*"), wanted.filter(like="*"), rtol=0.25)


def test_a_table_of_unique_ids_has_a_grand_total(small_blocks):
    rows = sales().assign(unique_id=lambda t: t["shop"].astype(str)).drop(columns=IDS)
    fitted = tsjax.fit("tsb", tsjax.read(rows, absent="zero"), refit=True, **SIZES)
    found = tsjax.forecast(fitted, dd.from_pandas(rows, 3), totals=True).compute()
    assert_same(found, tsjax.forecast(fitted, rows, totals=True))


def test_a_fit_takes_a_sample_and_inputs_reach_every_block(small_blocks):
    rng, rows = np.random.default_rng(0), sales()
    rows["sky"] = rng.choice(["sun", "fog"], len(rows))
    rows.loc[len(rows) - 1, "sky"] = "hail"
    plan = (
        rows[IDS]
        .drop_duplicates()
        .merge(pd.Series(map(day, range(DAYS, DAYS + HORIZON)), name="date"), "cross")
    )
    plan["sky"] = rng.choice(["sun", "fog", "hail"], len(plan))
    sizes = pd.DataFrame(
        {"id": rows["region"] + "/" + rows["shop"].astype(str), "size": rows["shop"] % 4}
    )
    series = tsjax.read(dd.from_pandas(rows, 4), id=IDS, absent="zero", inputs="sky")
    roles = {"known": "sky", "holidays": "DE", "static_file": sizes.drop_duplicates()}
    fitted = tsjax.fit("ridge", series, refit=True, **roles, **SIZES)
    assert 12 <= len(fitted.columns) < 24
    found = tsjax.forecast(fitted, series, future=dd.from_pandas(plan, 2), level=80)
    assert_same(found.compute(), tsjax.forecast(fitted, rows, future=plan, level=80))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out next --paths 9", "--paths cannot be used with Dask"),
        ("--out next --model itransformer", "reads all its series together"),
        ("--out next.csv", "Give a folder"),
        ("--out sales/next", "among the data"),
        ("--out mine --force", "not a forecast's folder"),
    ],
)
def test_what_cannot_work_is_refused_before_a_cluster_starts(
    tmp_path, monkeypatch, capsys, flags, message
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "LocalCluster", None)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "part-0.parquet").touch()
    assert main(["forecast", "sales", "--dask", *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_weights_for_each_series_are_refused_before_the_fit(
    small_blocks, tmp_path, monkeypatch, capsys
):
    grid = pd.MultiIndex.from_product([range(20), map(day, range(DAYS))], names=["shop", "date"])
    grid.to_frame(index=False).assign(y=np.arange(len(grid)) % 7 * 1.5).to_parquet(tmp_path / "y")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tsjax.cli.startup.start_jax", lambda args: None)
    monkeypatch.setattr(cluster, "connected", contextlib.nullcontext)
    monkeypatch.setattr("tsjax.cli.forecasting.fit_plan", None)
    assert main(["forecast", "y", "--dask", "--model", "timelinear", "--out", "next"]) == 2
    assert "weights for each series" in capsys.readouterr().err


@pytest.mark.slow
def test_a_cluster_on_loopback_outlives_a_worker(fitted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "CPU_COUNT", 2)
    monkeypatch.setattr(table.LargeTable, "block_count", lambda *_: 4)
    rows = sales()
    rows.to_parquet("sales", partition_cols=["region"])
    tsjax.save(fitted, "run")
    write, before, killed = output.write, set(psutil.Process().children()), []

    def with_a_death(work, folder, client, force, notes, progress):
        family = [psutil.Process(), *set(psutil.Process().children()) - before]
        ports = [c for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
        assert {port.laddr.ip for port in ports} == {"127.0.0.1"}

        def kill_one(done, count):
            assert not folder.exists()
            if not killed:
                killed.extend(client.run(os.getpid).values())
                os.kill(killed[0], signal.SIGKILL)

        return write(work, folder, client, force, notes, kill_one)

    monkeypatch.setattr(output, "write", with_a_death)
    assert main(["forecast", "sales", "--dask", "--run", "run", "--out", "next"]) == 0
    assert_same(pd.read_parquet("next"), tsjax.forecast(fitted, rows, level=[80, 95]))
    assert killed and not any(map(psutil.pid_exists, killed))
    assert sorted(os.listdir()) == ["next", "run", "sales"]  # noqa: PTH208
    assert "Wrote next" in capsys.readouterr().err


def test_a_block_that_fails_leaves_the_old_output(fitted, small_blocks, tmp_path):
    from dask.distributed import Client

    folder, rows = tmp_path / "next", dd.from_pandas(sales(), 2)
    work = forecast.planned(fitted, tsjax.read(rows, id=IDS, absent="zero"), totals=True)
    broken = work._replace(blocks=[*work.blocks, dask.delayed(int)("no block")])
    with Client(
        processes=False,
        protocol="tcp://",
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as client:
        notes = output.write(work, folder, client)
        before = pd.read_parquet(folder)
        with pytest.raises(ValueError, match="no block"):
            output.write(broken, folder, client, force=True)
    pd.testing.assert_frame_equal(pd.read_parquet(folder), before)
    assert list(tmp_path.iterdir()) == [folder]
    assert len(notes) == len({note.rpartition("'")[2] for note in notes})
