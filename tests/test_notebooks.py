"""Each notebook runs from top to bottom in a kernel of its own, at toy sizes."""

import ast
import importlib.metadata
import importlib.util
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
from nbclient import NotebookClient

import tsjax

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)

# The notebooks teach at full size. Here, each of these texts is replaced before one runs.
TOY_SIZES = {
    "1": {
        'load_dataset("weather")': 'load_dataset("not to be had")',
        'load_dataset("sample")': 'load_dataset("sample").slice(-600, None)',
        "out=out,": 'out=out, lookback=48, settings={"steps": 2, "validations": 1},',
    },
    "2": {"tail(4000)": "tail(400)", "budget=2": "budget=0.02"},
    "3": {"96, 24, 300": "32, 8, 3", "% 15": "% 1", "batches(60)": "batches(3)"},
    "4": {
        '"wind_mph"])': '"wind_mph"]).slice(-600, None)',
        '"steps": 300': '"steps": 2',
        '"lookback": 96': '"lookback": 48',
    },
    "5": {
        "12, 420, 14": "2, 120, 7",
        "windows=4": "windows=1",
        '"theta", series': '"last-value", series',
        '"auto", series': '"last-value", series',
    },
    "6": {
        "700, 100": "200, 45",
        "windows=8": "windows=1",
        '"theta", series': '"last-value", series',
        '"auto", series': '"last-value", series',
    },
    "7": {
        "-3000, None": "-500, None",
        '"steps": 300, "validations": 5': '"steps": 2, "validations": 1',
        ', "fets[width=64]"': "",
        "[24, 48]": "24",
        "seeds=3": "seeds=1",
    },
}


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def read(path):
    return nbformat.read(path, as_version=4)


def at_toy_size(path):
    notebook = read(path)
    for full, toy in TOY_SIZES[path.name[0]].items():
        cells = [cell for cell in code_cells(notebook) if full in cell.source]
        assert cells, f"{path.name} no longer has {full}"
        for cell in cells:
            cell.source = cell.source.replace(full, toy)
    return notebook


@each_notebook
@pytest.mark.slow
def test_notebook_runs_and_draws(path, tmp_path):
    environment = os.environ | {
        "PYTHONPATH": str(ROOT),
        # Kernels are started as `python`, and must be this environment's.
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "IPYTHONDIR": str(tmp_path / "ipython"),
        "JAX_NUM_CPU_DEVICES": "3" if "functional" in path.name else "1",
    }
    environment.pop("MPLBACKEND", None)
    notebook = at_toy_size(path)
    NotebookClient(notebook, timeout=900).execute(cwd=tmp_path, env=environment)

    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not re.search(r"\bnan\b", "".join(output.get("text", "") for output in outputs))


@each_notebook
def test_notebook_is_stored_clean_and_keeps_to_the_public_api(path):
    notebook = read(path)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    assert cells[0].source == code_cells(read(NOTEBOOKS[0]))[0].source

    source = "\n".join(cell.source for cell in cells)
    used = {
        node.attr
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "tsjax"
    }
    assert used
    assert used <= set(tsjax.__all__)
    assert not re.search(r"from tsjax|import tsjax\.", source)


@pytest.fixture
def install(monkeypatch, tmp_path):
    """Run the first cell as if tsjax were absent, and return what it would ask of pip."""
    find_spec, calls = importlib.util.find_spec, []
    cell = code_cells(read(NOTEBOOKS[0]))[0].source

    def record(command, **options):
        calls.append(command)
        place = command[command.index("--quiet") + 1]
        assert "://" in place or Path(place).exists()
        return subprocess.CompletedProcess(command, 0)

    def run_with(source):
        with monkeypatch.context() as patch:
            patch.setattr(subprocess, "run", record)
            patch.setattr(
                importlib.util, "find_spec", lambda n: None if n == "tsjax" else find_spec(n)
            )
            exec(cell.replace('SOURCE = ""', f"SOURCE = {source!r}"), {})
        return calls[0][calls[0].index("--quiet") + 1 :]

    monkeypatch.chdir(tmp_path)
    return run_with


def test_first_cell_installs_a_folder_by_its_path_and_pins_jax(install, tmp_path):
    (tmp_path / "tsjax").mkdir()
    pins = [f"{name}=={importlib.metadata.version(name)}" for name in ("jax", "jaxlib")]
    assert install("tsjax") == [str(tmp_path.resolve() / "tsjax"), *pins]


def test_first_cell_takes_a_git_url(install):
    assert install("file:///srv/tsjax.git")[0] == "git+file:///srv/tsjax.git"


def upload_on_colab(monkeypatch, *names):
    files = SimpleNamespace(upload=lambda: dict.fromkeys(names, b""))
    monkeypatch.setitem(sys.modules, "google", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "google.colab", SimpleNamespace(files=files))


def test_first_cell_takes_a_wheel_that_was_uploaded_twice(install, monkeypatch):
    Path(name := "tsjax-1-py3-none-any (1).whl").touch()
    upload_on_colab(monkeypatch, name)
    assert Path(install("")[0]).name == "tsjax-1-py3-none-any.whl"


def test_first_cell_finds_the_checkout_in_an_uploaded_zip(install, monkeypatch):
    with zipfile.ZipFile("code.zip", "w") as archive:
        for name in ("__MACOSX/junk", "main/.venv/other/pyproject.toml", "main/pyproject.toml"):
            archive.writestr(name, "")
    upload_on_colab(monkeypatch, "code.zip")
    assert Path(install("")[0]).name == "main"


@pytest.mark.parametrize("uploaded", [(), ("photos.zip",)])
def test_first_cell_says_what_it_wants_after_a_useless_upload(install, monkeypatch, uploaded):
    zipfile.ZipFile("photos.zip", "w").close()
    upload_on_colab(monkeypatch, *uploaded)
    with pytest.raises(SystemExit, match="Set SOURCE"):
        install("")


@pytest.mark.parametrize("source", ["", "tsjax"])
def test_first_cell_never_asks_an_index_for_tsjax(install, source):
    with pytest.raises(SystemExit, match="Set SOURCE"):
        install(source)
