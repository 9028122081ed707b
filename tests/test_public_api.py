"""What a release promises to keep. Add to it; never take from it."""

import ast
import dataclasses
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import tsjax

PACKAGE = Path(tsjax.__file__).parent
PINNED = Path(__file__).with_name("public_api.txt")
# Each package may import only those that stand before it.
LAYERS = [
    *("kernels", "layers", "models", "training"),
    *("data", "io", "datasets", "probabilistic", "features", "transforms"),
    *("forecasters", "pipeline", "runs", "evaluation", "reporting"),
    *("tuning", "comparing", "distributed", "cli"),
]


def signature(name):
    value = getattr(tsjax, name)
    if isinstance(value, type) and issubclass(value, Exception):
        return f"{name}({value.__base__.__name__})"
    if name == "Fitted":  # Made by `fit` and `load` alone.
        public = ["model", "variables", "history", "leaderboard", "notes", "held_out"]
        assert set(public) <= {field.name for field in dataclasses.fields(value)}
        public += [
            n for n in vars(value) if n[0] != "_" and n not in (*public, "composed", "options")
        ]
        return f"{name}: {' '.join(public)}"
    if name in ("Panel", "Forecaster", "Predictor"):  # Made by tsjax, or protocols.
        return name
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name not in ("parent", "_origin")
    ]
    return f"{name}{inspect.Signature(parameters)}"


def test_the_public_names_and_arguments_are_pinned():
    assert [signature(name) for name in tsjax.__all__] == PINNED.read_text().splitlines()


def test_importing_tsjax_imports_nothing_heavy():
    check = "import sys, tsjax; assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def packages():
    return [file.parent for file in PACKAGE.rglob("*/__init__.py")]


@pytest.mark.parametrize("layer", [each.name for each in packages() if each.parent == PACKAGE])
def test_imports_point_one_way(layer):
    banned = [f"tsjax.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]] + ["torch", "pickle"]
    if layer in LAYERS[:4]:
        banned += ["pandas"]
    elif layer in LAYERS[4:10]:
        banned += ["jax", *(f"tsjax.{name}" for name in LAYERS[:4])]
    for path in (PACKAGE / layer).rglob("*.py"):
        own = banned + ["orbax"] * (path.name != "checkpoints.py")
        own += ["jax.sharding"] * (path.name != "devices.py")
        starts = tuple(f"{name}." for name in own)
        assert not [name for name in imports(path) if f"{name}.".startswith(starts)], path


def test_no_modules_import_each_other_in_a_circle():
    def dotted(path):
        return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)

    files = {dotted(path): path for path in PACKAGE.rglob("*.py") if path.stem != "__init__"}
    graph = {
        name: {each for full in imports(path) for each in (full, full.rpartition(".")[0])}
        & set(files)
        for name, path in files.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(files)


def test_the_papers_models_and_their_loop_load_no_pandas():
    names = "FeTS, ACNet, TimeLinear, Batch, init_state, make_train_step, eval_step, solve_head"
    check = f"import sys, tsjax.training.loop; from tsjax import {names}; "
    check += "assert 'pandas' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
