"""`metrics.json`: a run's scores on its validation and test rows."""

import json
from pathlib import Path
from typing import Any

from tsjax.data.series import Series
from tsjax.evaluation.scores import evaluate
from tsjax.files import write_atomically
from tsjax.pipeline.fitted import Fitted
from tsjax.reporting.scorecard import Scorecard

_METRICS = "metrics.json"
# Nobody reads more characters than this, and indenting them takes long.
_READABLE = 2_000_000


def measure(fitted: Fitted, series: Series, parallel: str = "auto") -> dict[str, Any]:
    """`validation`, `test`, and the `baselines` on the test rows."""
    test = evaluate(fitted, series, parallel=parallel)
    baselines = test.pop("baselines")
    validation = evaluate(fitted, series, part="validation", baselines=False, parallel=parallel)
    return {"validation": validation, "test": test, "baselines": baselines}


def scores_on_test(metrics: dict[str, Any]) -> dict[str, Any]:
    """The test scores in the shape that `evaluate` gives."""
    return metrics["test"] | {"baselines": metrics["baselines"]}


def as_json(metrics: dict[str, Any]) -> str:
    """Strict JSON, in which a score that overflowed is null."""
    text = json.dumps(metrics)
    plain = json.loads(text, parse_constant=lambda _: None)
    return json.dumps(plain, indent=2 if len(text) < _READABLE else None)


def write_metrics(run: Path, metrics: dict[str, Any]) -> None:
    write_atomically(run / _METRICS, as_json(metrics) + "\n")


def read_metrics(run: Path) -> dict[str, Any] | None:
    """A run's metrics, or None if they are absent or damaged: the model does not need them."""
    try:
        metrics = json.loads((run / _METRICS).read_text(encoding="utf-8"))
        Scorecard.of("", scores_on_test(metrics))
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None
    return metrics


def known_scorecard(fitted: Fitted, run: str | None = None) -> Scorecard | None:
    """The scores that need no new evaluation: a run's own, or those from before a refit."""
    setup, held_out = fitted.setup, fitted.held_out
    if run is not None and (metrics := read_metrics(Path(run).expanduser())):
        return Scorecard.of(setup.name, scores_on_test(metrics), "the run's test")
    if not held_out or held_out["mse"] is None:
        return None
    own_ends = setup.own_ends and len(setup.targets) > 1
    return Scorecard.of(setup.name, held_out, "validation", own_ends)
