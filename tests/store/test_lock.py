"""One driver to a folder. Another host is a process that this one cannot see."""

import json
import multiprocessing
import os
import time

import pytest

from ibfu_sweep import InputError, StorageError
from ibfu_sweep.store import files, journal, liveness, lock
from ibfu_sweep.store.folder import Folder
from ibfu_sweep.store.optuna_log import open_storage

SPAWN = multiprocessing.get_context("spawn")


def take_over(path):
    os.environ.update(SLURM_JOB_ID="7", SLURM_RESTART_COUNT="1")
    with lock.driving(Folder(path), "sweep"):
        files.write_text(path / "a", "new")


def contend(path, barrier):
    for _ in range(30):
        barrier.wait()
        try:
            with lock.driving(Folder(path), "sweep"):
                time.sleep(0.01)
                with files.replacing(path / "count") as temporary:
                    temporary.write_text((path / "count").read_text() + "x")
                    time.sleep(0.01)
                with (path / "done").open("a") as done:
                    done.write("x")
        except (InputError, StorageError):
            pass


def test_a_driver_that_was_taken_over_can_write_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    folder = Folder(tmp_path)
    with lock.driving(folder, "sweep"):
        storage = open_storage(folder, None)
        with (
            pytest.raises(StorageError, match="taken over"),
            files.replacing(tmp_path / "a") as draft,
        ):
            draft.write_text("old")  # a write that is under way
            (successor := SPAWN.Process(target=take_over, args=(tmp_path,))).start()
            successor.join()
        for write in [
            lambda: journal.append(folder.journal_path, journal.Record({}, {})),
            lambda: files.write_text(folder.draws_path("b"), ""),
            lambda: files.remove(tmp_path / "a"),
            lambda: storage.create_new_study([]),
        ]:
            with pytest.raises(StorageError, match="taken over"):
                write()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "a": "new",
        "optuna.log": "",
    }


def test_drivers_that_start_together_lose_no_update(tmp_path):
    (tmp_path / "count").touch()
    barrier = SPAWN.Barrier(3)
    processes = [SPAWN.Process(target=contend, args=(tmp_path, barrier)) for _ in range(3)]
    for step in ("start", "join"):
        for process in processes:
            getattr(process, step)()
    assert [process.exitcode for process in processes] == [0] * 3
    assert (tmp_path / "count").read_text() == (tmp_path / "done").read_text() >= "x" * 20
    assert sorted(path.name for path in tmp_path.iterdir()) == ["count", "done"]


@pytest.mark.parametrize("job", ["7", "8"])
def test_a_live_driver_on_another_host_is_not_displaced(tmp_path, monkeypatch, job):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(lock, "_HEARTBEAT_S", 0.1)
    with lock.driving(Folder(tmp_path), "sweep"):
        monkeypatch.setattr(liveness, "process_space", lambda: "elsewhere")
        monkeypatch.setenv("SLURM_JOB_ID", job)
        with pytest.raises(InputError, match="SLURM job 7"), lock.driving(Folder(tmp_path), "fit"):
            pass
        files.write_text(tmp_path / "a", "still ours")


@pytest.mark.parametrize("name", [".driver-3/token/driver.json", ".driver.json"])
def test_a_lease_that_is_not_renewed_runs_out(tmp_path, name, monkeypatch):
    monkeypatch.setattr(lock, "_WATCH_S", 0.5)
    folder, path = Folder(tmp_path), tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    driver = {"command": "sweep", "host": "node1", "pid": 1, "job_id": None}
    path.write_text(json.dumps(driver | {"started": 0, "finished_before": 0}))
    os.utime(path, (time.time() - 40,) * 2)
    assert "no sign of life" in lock.running_driver(folder).stalled
    os.utime(path, (time.time() - 59,) * 2)
    with lock.driving(folder, "fit"):
        assert lock.running_driver(folder).command == "fit"
    assert not list(tmp_path.iterdir())


def test_a_live_driver_whose_clock_lags_is_not_taken_over(tmp_path, monkeypatch):
    utime, folder = os.utime, Folder(tmp_path)
    monkeypatch.setattr(os, "utime", lambda path: utime(path, (time.time() - 70,) * 2))
    with lock.driving(folder, "sweep"):
        monkeypatch.setattr(liveness, "process_space", lambda: "elsewhere")
        seen = lock.running_driver(folder)
        assert seen.command == "sweep" and not seen.stalled
        with pytest.raises(InputError, match="in use"), lock.driving(folder, "fit"):
            pass
        files.write_text(tmp_path / "a", "still ours")
