"""One measurement, and the line and the record that it becomes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple


class Check(NamedTuple):
    """A value to measure. With a `limit` it passes at or below that, and without it is a figure."""

    name: str
    measure: Callable[[], float]
    limit: float | None = None
    unit: str = ""

    def run(self) -> dict[str, Any]:
        try:
            value = float(self.measure())
        except Exception as error:  # An operation that a device lacks must not hide the rest.
            return failure(self.name, f"{type(error).__name__}: {str(error)[:300]}")
        if not math.isfinite(value):
            return failure(self.name, f"the result is {value}")
        passed = self.limit is None or value <= self.limit
        record = {"name": self.name, "passed": passed, "value": value}
        return record | {"limit": self.limit, "unit": self.unit}


def failure(name: str, error: str) -> dict[str, Any]:
    return {"name": name, "passed": False, "error": error}


def line(record: dict[str, Any]) -> str:
    if "error" in record:
        text = f"FAILED  {record['error']}"
    elif record["limit"] is None:
        text = f"{record['value']:.4g} {record['unit']}"
    else:
        verdict = "ok" if record["passed"] else "FAILED"
        text = f"{verdict:6}  {record['value']:.2g}, limit {record['limit']}"
    return f"{record['name']:58} {text}"
