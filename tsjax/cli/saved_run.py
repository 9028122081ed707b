"""The run that `--run` names, for a command that forecasts with it."""

import argparse

from tsjax.cli.options import own_models
from tsjax.pipeline.fitted import Fitted
from tsjax.runs.folder import load
from tsjax.training.traces import keep_traces


def saved_run(args: argparse.Namespace) -> Fitted:
    """Such a command is repeated with the same models, so their traces are worth keeping."""
    keep_traces()
    return load(args.run, model=own_models(args))
