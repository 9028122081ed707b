import errno

import pytest

from tsjax import TsjaxError
from tsjax.runs.lock import MARKERS, check_folder, local_folder, locked

each_kind = pytest.mark.parametrize("kind", MARKERS)


def take(folder, kind="run", resume=False, changes=()):
    with locked(folder, kind, resume, lambda: list(changes)) as resumed:
        return resumed


@each_kind
def test_a_folder_has_one_writer_at_a_time(tmp_path, kind):
    with locked(tmp_path / "new", kind, False, list) as resumed:
        assert not resumed
        with pytest.raises(TsjaxError, match=f"Another {kind} is writing"):
            take(tmp_path / "new", kind)
    assert take(tmp_path / "new", kind) is False


@each_kind
def test_stored_work_is_only_resumed_and_only_unchanged(tmp_path, kind):
    (tmp_path / MARKERS[kind]).touch()
    with pytest.raises(TsjaxError, match=f"already holds a {kind}.*--resume"):
        take(tmp_path, kind)
    with pytest.raises(TsjaxError, match=r"Choose a new folder\.$"):
        take(tmp_path, kind, resume=None)
    with pytest.raises(TsjaxError, match="seed was 0"):
        take(tmp_path, kind, resume=True, changes=["seed was 0"])
    assert [path.name for path in tmp_path.iterdir()] == [MARKERS[kind]]
    assert take(tmp_path, kind, resume=True) is True


def test_a_place_that_cannot_hold_a_run_is_refused_and_left_alone(tmp_path):
    (notes := tmp_path / "notes.txt").touch()
    places = {tmp_path: "not a tsjax run", notes: "is a file", notes / "run": "cannot be written"}
    for place, message in places.items():
        for attempt in (take, check_folder):
            with pytest.raises(TsjaxError, match=message):
                attempt(place, resume=True)
    assert list(tmp_path.iterdir()) == [notes]
    with pytest.raises(TsjaxError, match="Mount the bucket"):
        local_folder("gs://bucket/run")


def fail_flock(monkeypatch, name):
    def flock(*_):
        raise OSError(getattr(errno, name), name)

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)


@pytest.mark.parametrize("name", ["ENOLCK", "EOPNOTSUPP", "ENOSYS"])
def test_a_drive_without_locks_is_used_without_one(tmp_path, monkeypatch, name):
    fail_flock(monkeypatch, name)
    with locked(tmp_path, "run", False, list):
        (tmp_path / MARKERS["run"]).touch()
        assert take(tmp_path, resume=True)  # As after a machine was shut down in mid-run.


def test_any_other_failure_to_lock_is_reported(tmp_path, monkeypatch):
    fail_flock(monkeypatch, "EROFS")
    with pytest.raises(TsjaxError, match="cannot be written: EROFS"):
        take(tmp_path)
