"""One driver to a folder, and how others find it or ask it to stop."""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass

import filelock

from ..errors import InputError
from .files import read_json, write_json, writing
from .folder import Folder

_LOCK, _DRIVER, _CANCEL = ".lock", ".driver.json", ".cancel"
# Some shared file systems keep locks within one host, so a driver also touches its file.
_HEARTBEAT_S, _STALE_S = 10, 60


@dataclass(frozen=True)
class Driver:
    command: str
    host: str
    pid: int
    job_id: str | None
    started: float  # seconds since the epoch
    finished_before: int  # runs that the folder held then

    def __str__(self) -> str:
        job = f", SLURM job {self.job_id}" if self.job_id else ""
        return f"{self.command}, process {self.pid} on {self.host}{job}"


def running_driver(folder: Folder) -> Driver | None:
    driver = _announced(folder)
    if driver is None or _beats_elsewhere(folder, driver):
        return driver
    try:
        with filelock.FileLock(folder.path / _LOCK, timeout=0):
            return None
    except filelock.Timeout:
        return driver
    except OSError:  # a folder that we may only read
        return driver if _silence_s(folder) < _STALE_S else None


@contextmanager
def driving(folder: Folder, command: str) -> Iterator[None]:
    """Hold the folder. The lock goes with the process, however that ends."""
    # A short wait, since `status` takes the lock for an instant to test it.
    lock = filelock.FileLock(folder.path / _LOCK, timeout=1)
    with writing(folder.path):
        folder.path.mkdir(parents=True, exist_ok=True)
        with suppress(filelock.Timeout):
            lock.acquire()
    try:
        other = _announced(folder)
        if not lock.is_locked or (other and _beats_elsewhere(folder, other)):
            raise in_use(folder, other)
        job_id, finished = os.environ.get("SLURM_JOB_ID"), len(folder.run_rows())
        ours = Driver(command, socket.gethostname(), os.getpid(), job_id, time.time(), finished)
        (folder.path / _CANCEL).unlink(missing_ok=True)
        write_json(folder.path / _DRIVER, asdict(ours))
        stop = threading.Event()
        heart = threading.Thread(target=_beat, args=(folder, stop), daemon=True)
        heart.start()
        try:
            yield
        finally:
            stop.set()
            for name in (_DRIVER, _CANCEL):
                with suppress(OSError):
                    (folder.path / name).unlink()
    finally:
        lock.release()


def in_use(folder: Folder, driver: Driver | None) -> InputError:
    remote = driver and driver.host != socket.gethostname()
    return InputError(
        f"{folder.path} is in use by another driver{f' ({driver})' if driver else ''}. Wait for "
        "it, stop it with `ibfu-sweep cancel`, or choose another --out"
        + (f". If it has died, the folder is free within {_STALE_S} s" if remote else "")
    )


def request_cancel(folder: Folder) -> None:
    with writing(folder.path / _CANCEL):
        (folder.path / _CANCEL).touch()


def cancel_requested(folder: Folder) -> bool:
    return (folder.path / _CANCEL).exists()


def _announced(folder: Folder) -> Driver | None:
    content = read_json(folder.path / _DRIVER)
    return Driver(**content) if content else None


def _silence_s(folder: Folder) -> float:
    try:
        return time.time() - (folder.path / _DRIVER).stat().st_mtime
    except FileNotFoundError:
        return float("inf")


def _beats_elsewhere(folder: Folder, driver: Driver) -> bool:
    # A requeued job may find its own earlier self, from a node that failed.
    ourselves = driver.job_id is not None and driver.job_id == os.environ.get("SLURM_JOB_ID")
    return driver.host != socket.gethostname() and not ourselves and _silence_s(folder) < _STALE_S


def _beat(folder: Folder, stop: threading.Event) -> None:
    while not stop.wait(_HEARTBEAT_S):
        with suppress(OSError):
            os.utime(folder.path / _DRIVER)
