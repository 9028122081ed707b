import dataclasses
import gzip
import hashlib
import http.server
import io
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tsjax.data.seasonality import find_cycles, season_length
from tsjax.data.series import panel_of
from tsjax.datasets import benchmarks
from tsjax.datasets.benchmarks import is_benchmark, load_dataset
from tsjax.errors import TsjaxError

PROTOCOL = (
    pd.read_csv(Path(__file__).parents[1] / "reference/protocol.csv").groupby("dataset").first()
)
SEASONS = {"ETTh": 24, "ETTm": 96, "weat": 144, "exch": 1, "illn": 52}
VALUES = np.arange(150.0).reshape(50, 3)


@pytest.mark.parametrize("name", PROTOCOL.index)
def test_real_benchmarks(data_dir, name):
    series = load_dataset(name.upper(), data_dir)
    entry = benchmarks._BENCHMARKS[name.lower()]
    assert hashlib.sha256((data_dir / entry.file).read_bytes()).hexdigest() == entry.sha256
    assert series.benchmark == name
    assert series.split == tuple(PROTOCOL.loc[name, ["train_end", "validation_end", "test_end"]])
    assert series.future(1)[0] - series.stamps()[-1] == series.stamps()[1] - series.stamps()[0]
    assert (
        season_length(find_cycles(panel_of(series.slice(0, series.split[0])))) == SEASONS[name[:4]]
    )


def test_sample():
    series = load_dataset("Sample")
    assert (series.split, series.benchmark, series.step) == (None, None, "h")
    assert list(series.stamps()) == list(pd.date_range("2013-01-01 06:00", periods=8730, freq="h"))
    assert np.isnan(series.values).any()


def small_file(file):
    if file.endswith(".npz"):
        data = io.BytesIO()
        np.savez(data, data=np.stack([VALUES, -VALUES], axis=-1))
        return data.getvalue()
    frame = pd.DataFrame(
        VALUES, pd.date_range("2016-07-01 02:00", periods=50, freq="h", name="date")
    )
    if file.endswith(".csv"):
        return frame.to_csv().encode()
    text = frame.to_csv(header=False, index=False).encode()
    return gzip.compress(text) if file.endswith(".gz") else text


def shrink(monkeypatch, name, **changes):
    entry = dataclasses.replace(benchmarks._BENCHMARKS[name.lower()], shape=VALUES.shape, **changes)
    monkeypatch.setitem(benchmarks._BENCHMARKS, name.lower(), entry)


@pytest.mark.parametrize(
    ("name", "file", "step", "split"),
    [
        ("electricity", "electricity/electricity.csv", "h", (35, 40, 50)),
        ("traffic", "traffic/traffic.csv", "h", (35, 40, 50)),
        ("solar", "Solar/solar_AL.txt", "10min", (35, 40, 50)),
        ("solar", "Solar/solar_AL.txt.gz", "10min", (35, 40, 50)),
        *((f"PEMS0{n}", f"PEMS/PEMS0{n}.npz", "5min", (30, 40, 50)) for n in (3, 4, 7, 8)),
    ],
)
def test_formats_of_the_large_benchmarks(tmp_path, monkeypatch, name, file, step, split):
    monkeypatch.setenv("TSJAX_DATA", str(tmp_path))
    with pytest.raises(TsjaxError, match=f"Put .* at .*{Path(file).stem}"):
        load_dataset(name)
    path = tmp_path / file
    path.parent.mkdir()
    path.write_bytes(small_file(file))
    with pytest.raises(TsjaxError, match=f"is not {name}"):
        load_dataset(name)
    shrink(monkeypatch, name)
    series = load_dataset(name)
    assert (series.step, series.split, series.benchmark) == (step, split, name)
    np.testing.assert_array_equal(series.values, VALUES)
    path.write_bytes(b"not\nthe file")
    with pytest.raises(TsjaxError, match="Replace it"):
        load_dataset(name)


def test_names():
    assert is_benchmark("etth1")
    assert not is_benchmark("etth1.csv")
    with pytest.raises(TsjaxError, match="ETTh1, ETTh2"):
        load_dataset("ETTh3")


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Point `traffic` at paths on a loopback server; yields that function and the requests."""
    body, requests = small_file("traffic.csv"), []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_response(404 if self.path == "/absent" else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write({"/cut": body[:100], "/other": body[::-1]}.get(self.path, body))

        def log_message(self, *args):
            pass

    def serve(*paths):
        addresses = tuple(f"http://127.0.0.1:{httpd.server_port}{path}" for path in paths)
        shrink(monkeypatch, "traffic", addresses=addresses, sha256=hashlib.sha256(body).hexdigest())

    monkeypatch.delenv("TSJAX_DATA", raising=False)
    monkeypatch.setenv("TSJAX_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield serve, requests
        httpd.shutdown()


def test_a_download_happens_once(server, tmp_path, capsys):
    serve, requests = server
    serve("/absent", "/good")
    for _ in range(2):
        np.testing.assert_array_equal(load_dataset("traffic").values, VALUES)
    assert requests == ["/absent", "/good"]
    output = capsys.readouterr()
    assert (output.out, output.err.count("Downloading traffic.csv")) == ("", 1)
    (tmp_path / "traffic/traffic.csv").write_text("damaged")
    np.testing.assert_array_equal(load_dataset("traffic").values, VALUES)


@pytest.mark.parametrize(
    ("path", "cause"), [("/cut", "cut off"), ("/other", "sha256 differs"), ("/absent", "404")]
)
def test_a_failed_download_leaves_nothing(server, tmp_path, path, cause):
    serve, _ = server
    serve(path)
    with pytest.raises(TsjaxError, match=cause) as error:
        load_dataset("traffic")
    assert str(tmp_path / "traffic" / "traffic.csv") in str(error.value)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    serve("/good")
    assert len(load_dataset("traffic")) == 50
