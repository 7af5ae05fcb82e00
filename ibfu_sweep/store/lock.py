"""One driver to a folder, and how others find it or ask it to stop.

Shared file systems may lack `flock`, or keep it within one host. So the lock is a lease, which
needs only an atomic rename. A driver claims `.driver-N/<its token>/`, where N is one above every
other claim, and removes the others. Without that directory a driver can write nothing, so it is
safe to take over from one that only seems dead.

Hosts' clocks differ, so the age of a lease never condemns it. One that looks old is watched, and
is dead only if it is not renewed meanwhile.
"""

import json
import os
import secrets
import shutil
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from . import liveness
from .files import held, read_json, superseded, write_json, writing
from .folder import Folder

_CLAIM, _DRIVER, _CANCEL = ".driver-", "driver.json", ".cancel"
_OF_FORMAT_1 = ".driver.json"  # which such a driver touches as we do ours
_HEARTBEAT_S, _QUIET_S, _STALE_S = 2, 20, 60
_WATCH_S = 3 * _HEARTBEAT_S
_SUBMIT_S = 15  # for `submit` to let go, if its job starts at once


@dataclass(frozen=True)
class Driver:
    command: str
    host: str
    pid: int
    job_id: str | None
    started: float  # seconds since the epoch
    finished_before: int  # runs that the folder held then
    space: str = ""
    born: str | None = None
    restarts: int = 0  # of its job
    stalled: str | None = None  # why it makes no progress

    def __str__(self) -> str:
        job = f", SLURM job {self.job_id}" if self.job_id else ""
        return f"{self.command}, process {self.pid} on {self.host}{job}"

    @property
    def visible(self) -> bool:
        return self.space == liveness.process_space()


class _Holder(NamedTuple):
    driver: Driver
    beat: float  # by its own host's clock, or the file system's

    def lives(self, silent_s: float) -> bool:
        if self.driver.visible:
            return liveness.lives(self.driver.pid, self.driver.born)
        return silent_s < _STALE_S


def running_driver(folder: Folder) -> Driver | None:
    if (holder := _holder(folder)) is None:
        return None
    silent_s = time.time() - holder.beat
    if silent_s > _QUIET_S and not holder.driver.visible and _renewed(folder, holder):
        return latest.driver if (latest := _holder(folder)) else None
    if not holder.lives(silent_s):
        return None
    if silent_s < _QUIET_S:
        return holder.driver
    silence = f"the driver has given no sign of life for {silent_s:.0f} s"
    return replace(holder.driver, stalled=silence)


def sign_of(folder: Folder) -> Path:
    """A path that exists only where this driver's folder is seen, and not a copy of it."""
    return held[folder.path]


@contextmanager
def driving(folder: Folder, command: str, resumed: bool = False) -> Iterator[None]:
    """Hold the folder. If `resumed`, nobody has just asked for this, so a `cancel` still stands."""
    ours = Driver(
        command=command,
        host=socket.gethostname(),
        pid=os.getpid(),
        job_id=os.environ.get("SLURM_JOB_ID"),
        started=time.time(),
        finished_before=_finished(folder),
        space=liveness.process_space(),
        born=liveness.birth(os.getpid()),
        restarts=int(os.environ.get("SLURM_RESTART_COUNT", 0)),
    )
    with writing(folder.path):
        folder.path.mkdir(parents=True, exist_ok=True)
        held[folder.path] = own = _claim(folder, ours)
    stop = threading.Event()
    try:
        threading.Thread(target=_beat, args=(own / _DRIVER, stop), daemon=True).start()
        if not resumed:
            (folder.path / _CANCEL).unlink(missing_ok=True)
        yield
    finally:
        stop.set()
        if not superseded(folder.path):
            with suppress(OSError):
                (folder.path / _CANCEL).unlink()
        del held[folder.path]
        _give_up(own)


def _finished(folder: Folder) -> int:
    with suppress(InputError):  # a damaged table is mended only once the folder is held
        return folder.finished()
    return 0


def announce_stall(folder: Folder, cause: str | None) -> None:
    path = held[folder.path] / _DRIVER
    with suppress(OSError):  # a result that cannot be written will say so
        (draft := path.with_suffix(".new")).write_text(
            json.dumps(read_json(path) | {"stalled": cause})
        )
        draft.replace(path)


def request_cancel(folder: Folder) -> None:
    with writing(folder.path / _CANCEL):
        (folder.path / _CANCEL).touch()


def cancel_requested(folder: Folder) -> bool:
    return (folder.path / _CANCEL).exists()


def _claim(folder: Folder, ours: Driver) -> Path:
    token, first, started = secrets.token_hex(8), _holder(folder), time.monotonic()
    draft = folder.path / f"{_CLAIM}draft-{token}"
    try:
        write_json(draft / token / _DRIVER, asdict(ours))
        while True:
            number, holder = max(_claims(folder), default=0) + 1, _holder(folder)
            waited = time.monotonic() - started
            alive = holder and holder.lives(_silence(holder, first, waited))
            if not holder or not alive or _is_earlier_self(holder.driver, ours):
                break
            # One that cannot be seen is watched, until it shows a sign of life or goes stale.
            shown, brief = (
                holder.driver.visible or holder != first,
                holder.driver.command == "submit",
            )
            if shown and not (brief and waited < _SUBMIT_S):
                raise _in_use(folder, holder.driver)
            time.sleep(0.5)
        os.utime(draft / token / _DRIVER)
        own = folder.path / f"{_CLAIM}{number}" / token
        try:
            draft.rename(own.parent)
        except OSError:
            if not own.parent.exists():
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    claims = _claims(folder)
    if not own.is_dir() or max(claims) > number:  # another was quicker
        _give_up(own)
        raise _in_use(folder, running_driver(folder))
    for older in (path for each, path in claims.items() if each < number):
        with suppress(FileNotFoundError):
            shutil.rmtree(older.rename(draft), ignore_errors=True)
    (folder.path / _OF_FORMAT_1).unlink(missing_ok=True)
    if alive:
        time.sleep(_HEARTBEAT_S)  # for a record that it was appending
    return own


def _silence(holder: _Holder, first: _Holder | None, watched_s: float) -> float:
    """For how long it has surely not been renewed, or probably, once it was watched a while."""
    if holder != first:
        return 0
    return watched_s if watched_s < _WATCH_S else max(watched_s, time.time() - holder.beat)


def _renewed(folder: Folder, holder: _Holder) -> bool:
    deadline = time.monotonic() + _WATCH_S
    while (same := _holder(folder) == holder) and time.monotonic() < deadline:
        time.sleep(0.5)
    return not same


def _is_earlier_self(other: Driver, ours: Driver) -> bool:
    """SLURM requeues a job whose node stops answering, though it may still run there."""
    return bool(ours.job_id) and other.job_id == ours.job_id and other.restarts < ours.restarts


def _give_up(own: Path) -> None:
    shutil.rmtree(own, ignore_errors=True)
    with suppress(OSError):  # it fails if the number has become another's
        own.parent.rmdir()


def _in_use(folder: Folder, driver: Driver | None) -> InputError:
    return InputError(
        f"{folder.path} is in use by another driver{f' ({driver})' if driver else ''}. Wait for "
        "it, stop it with `ibfu-sweep cancel`, or choose another --out"
    )


def _claims(folder: Folder) -> dict[int, Path]:
    found = {path.name.removeprefix(_CLAIM): path for path in folder.path.glob(f"{_CLAIM}*")}
    return {int(number): path for number, path in found.items() if number.isdecimal()}


def _holder(folder: Folder) -> _Holder | None:
    claims = _claims(folder)
    latest = claims[max(claims)].glob(f"*/{_DRIVER}") if claims else [folder.path / _OF_FORMAT_1]
    with suppress(OSError):  # it has just let go
        for path in latest:
            if content := read_json(path):  # first, since NFS refreshes a file's times on opening
                known = {
                    each.name: content[each.name] for each in fields(Driver) if each.name in content
                }
                return _Holder(Driver(**known), path.stat().st_mtime)
    return None


def _beat(path: Path, stop: threading.Event) -> None:
    while not stop.wait(_HEARTBEAT_S):
        with suppress(OSError):
            os.utime(path)
