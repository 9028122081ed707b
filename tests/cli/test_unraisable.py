import sys
import time

import pytest

from tsjax.cli.unraisable import handle_unraisable


class Failing:
    def __init__(self, error):
        self.error = error

    def __del__(self):
        raise self.error


@pytest.fixture
def reported(monkeypatch):
    errors = []
    monkeypatch.setattr(sys, "unraisablehook", lambda each: errors.append(str(each.exc_value)))
    return errors


def test_a_ctrl_c_inside_a_finaliser_still_interrupts(reported):
    handle_unraisable()
    with pytest.raises(KeyboardInterrupt):
        Failing(KeyboardInterrupt())
        for _ in range(3000):
            time.sleep(0.01)
    assert not reported


def test_only_the_closed_loop_goes_unreported(reported):
    handle_unraisable()
    Failing(RuntimeError("Event loop is closed"))
    Failing(RuntimeError("a bug"))
    assert reported == ["a bug"]
