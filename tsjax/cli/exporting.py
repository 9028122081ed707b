"""`tsjax export`: write a run's forecast function, and say how to call it."""

import argparse
import shlex
from pathlib import Path

import jax

from tsjax.cli import startup
from tsjax.cli.options import own_models, table_options
from tsjax.cli.terminal import show
from tsjax.runs.export import export, takes_inputs
from tsjax.runs.folder import load


def run(args: argparse.Namespace) -> None:
    startup.start_jax()
    fitted = load(args.run, model=own_models(args))
    export(fitted, args.out, **table_options(args))

    setup, file = fitted.setup, str(Path(args.out).expanduser())
    channels = len(setup.columns)
    show(f"Wrote {file}. It runs on CPU, CUDA and TPU, with JAX and flatbuffers alone:")
    show()
    show("    import jax.export")
    show(f"    function = jax.export.deserialize(bytearray(open({file!r}, 'rb').read()))")
    arguments = ["x"] + ["calendar"] * bool(setup.calendar) + ["inputs"] * takes_inputs(setup)
    show(f"    {'y, quantiles' if args.quantiles else 'y'} = function.call({', '.join(arguments)})")
    show()
    show(f"It was made with JAX {jax.__version__}. JAX promises to open it in releases up to six")
    show("months newer or three weeks older. For any other, install tsjax there and run:")
    show(f"  tsjax export {shlex.quote(args.run)} --out NEW_FILE")
    show()
    show(f"x: float32 [batch, {setup.lookback}, {channels}], the newest rows in their own units")
    if setup.calendar:
        show(
            f"calendar: float32 [batch, {setup.lookback}, {len(setup.calendar)}], for each window "
            f"tsjax.calendar_features(stamps, {list(setup.calendar)})"
        )
    if takes_inputs(setup):
        shape = f"[batch, {channels}, {setup.lookback + setup.horizon}, {len(setup.features)}]"
        show(f"inputs: float32 {shape}, which tsjax.export_arguments makes")
    show(f"y: float32 [batch, {setup.horizon}, {channels}], the rows that follow")
    if args.quantiles:
        show(f"quantiles: as y, with a last axis for {sorted(set(args.quantiles))}")
    show(f"step: {setup.step or 'undated'}")
    show(f"columns, in order: {list(setup.columns)}")
    if set(setup.targets) != set(setup.columns):
        show(f"columns of y that were trained: {list(setup.targets)}")
