"""The module against the makers' outputs, and its weights. `reference/README.md` has the method."""

import http.server
import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest

import tsjax
from tsjax.models.pretrained import batching, weights

TINY = Path(__file__).parents[1] / "reference" / "chronos2"
GOLDEN = np.load(TINY / "golden.npz")
CASES = ("plain", "short", "gaps", "together", "inputs", "inputs_with_gaps")
HORIZON = 20


def group_of(case):
    target = GOLDEN[f"{case}/target"]
    rows = [target, *(GOLDEN[k] for k in (f"{case}/known", f"{case}/past") if k in GOLDEN)]
    width = target.shape[1] + HORIZON
    padded = [np.pad(r, [(0, 0), (0, width - r.shape[1])], constant_values=np.nan) for r in rows]
    return np.concatenate(padded)


def check(case, found, source):
    wanted, scale = GOLDEN[f"{case}/{source}"], np.nanstd(GOLDEN[f"{case}/target"])
    np.testing.assert_allclose(found[: len(wanted)], wanted, rtol=0, atol=1e-3 * scale)


def check_the_module(folder, source, cases):
    model, variables = tsjax.load_chronos2(HORIZON, folder)
    apply = jax.jit(model.apply)
    for case in cases:
        rows = group_of(case).T[None]
        found = apply(variables, rows[:, :-HORIZON], rows[:, -HORIZON:])
        check(case, found[0].swapaxes(0, 1), source)


def test_a_tiny_model_gives_the_makers_quantiles():
    check_the_module(TINY, "tiny", (*CASES, "long"))


@pytest.mark.slow
def test_the_published_weights_give_the_makers_quantiles(optimised):
    try:
        weights.opened(weights.identified())
    except tsjax.TsjaxError as error:
        if "Could not download" not in str(error):
            raise
        pytest.skip(f"needs Chronos-2's weights: {error}")
    check_the_module(None, "published", set(CASES) - {"short"})
    weights._read.cache_clear()


def test_it_exports_for_any_batch_without_the_folded_matrices():
    model, variables = tsjax.load_chronos2(HORIZON, TINY)
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("batch, 100, 1"), np.float32)
    program = jax.jit(lambda x: model.apply({"params": variables["params"]}, x))
    exported = jax.export.export(program, platforms=("cpu", "cuda", "tpu"))(shape)
    check("plain", exported.call(GOLDEN["plain/target"].T[None])[0].swapaxes(0, 1), "tiny")


def test_any_lengths_share_a_few_programs_and_little_padding():
    lengths = np.random.default_rng(0).integers(1, 2000, 3000)
    buckets = batching._buckets([(1, int(each)) for each in lengths], HORIZON, 1280)
    assert sorted(place for places in buckets.values() for place in places) == list(range(3000))
    assert all(lengths[places].max() <= steps for (_, steps), places in buckets.items())
    assert len(buckets) <= 30
    assert sum(steps * len(own) for (_, steps), own in buckets.items()) < 1.2 * lengths.sum()
    assert len(batching._buckets([(1, int(each)) for each in lengths[:8]], HORIZON, 1280)) == 1


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(TINY, tmp_path / "weights"))


def cut_short(folder):
    file = folder / "model.safetensors"
    file.write_bytes(file.read_bytes()[:-100])


def configured(**changes):
    def change(folder):
        file = folder / "config.json"
        file.write_text(json.dumps(json.loads(file.read_text()) | changes))

    return change


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "Cannot read .*model.safetensors.*hf download"),
        (cut_short, "damaged.*hf download"),
        (lambda folder: (folder / "config.json").write_text("<html>"), "damaged"),
        (lambda folder: (folder / "adapter_config.json").touch(), "LoRA.*save_pretrained"),
        (configured(d_ff=5), "wrong shape"),
        (configured(rope_theta=5), "rope_theta"),
    ],
)
def test_a_damaged_folder_is_refused(folder, damage, message):
    damage(folder)
    with pytest.raises(tsjax.TsjaxError, match=message):
        tsjax.load_chronos2(4, folder)


def test_a_missing_extra_is_named(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "safetensors", None)
    with pytest.raises(tsjax.TsjaxError, match="extra `pretrained`"):
        tsjax.load_chronos2(4, folder)


def test_a_download_with_another_checksum_is_refused(folder, monkeypatch):
    monkeypatch.delenv(weights.FOLDER_VARIABLE, raising=False)
    monkeypatch.setattr(weights, "_downloaded", lambda: folder)
    with pytest.raises(tsjax.TsjaxError, match=r"checksum is wrong\. Delete"):
        tsjax.load_chronos2(4)


class BrokenHub(http.server.BaseHTTPRequestHandler):
    """Promises a thousand bytes, and hangs up after ten. It never resumes."""

    def do_HEAD(self):
        self.send_response(200)
        self.send_header("X-Repo-Commit", weights.REVISION)
        self.send_header("ETag", f'"{weights.SHA256}"')
        self.send_header("Content-Length", "1000")
        self.end_headers()

    def do_GET(self):
        if "Range" in self.headers:
            return self.send_error(404)
        self.do_HEAD()
        return self.wfile.write(b"0" * 10)

    def log_message(self, *_):
        pass


@pytest.mark.slow
def test_a_broken_download_gets_one_message_and_leaves_no_weights(tmp_path):
    (tmp_path / "data.csv").write_text("y\n" + "\n".join(map(str, range(30))))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), BrokenHub) as hub:
        threading.Thread(target=hub.serve_forever, daemon=True).start()
        environment = {k: v for k, v in os.environ.items() if k != weights.FOLDER_VARIABLE} | {
            "HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}",
            "HF_HUB_CACHE": str(tmp_path / "hub"),
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }
        command = [sys.executable, "-m", "tsjax", "forecast", "data.csv", "--model", "chronos-2"]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        hub.shutdown()
    assert done.returncode and "Traceback" not in done.stderr
    assert done.stderr.count("error: Could not download Chronos-2") == 1
    assert (tmp_path / "hub").is_dir() and not list((tmp_path / "hub").glob("*/snapshots/*/*"))
