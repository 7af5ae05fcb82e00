"""What a Dask worker runs: it fetches the context once, and passes tasks to its runners."""

import queue
import threading
import time
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Client, Variable, Worker, get_worker

from .runner import Runner

_FETCH_S = 60
_IDLE_S = 300  # after which runners end, in case their driver was killed


class _Runners:
    def __init__(self, worker: Worker, name: str, width: int) -> None:
        # Under that name a client shows the worker's own certificate.
        options = {"security": worker.security, "name": "worker", "set_as_default": False}
        with Client(worker.scheduler.address, **options) as client:
            context = Variable(name, client).get(timeout=_FETCH_S)
        count = max(1, worker.state.nthreads // width)
        self.all = [Runner(context, (place, count)) for place in range(count)]
        self.idle: queue.LifoQueue[Runner] = queue.LifoQueue()
        for runner in self.all:
            self.idle.put(runner)
        self.used_at, self.closed = time.monotonic(), threading.Event()
        threading.Thread(target=self._expire, args=(name, worker.address), daemon=True).start()

    def _expire(self, *key: str) -> None:
        while not self.closed.wait(_IDLE_S / 10):
            with _lock:
                if self.idle.qsize() == len(self.all) and time.monotonic() > self.used_at + _IDLE_S:
                    _close(key)


_lock = threading.Lock()
_open: dict[tuple[str, ...], _Runners] = {}  # by the work's name and the worker, which may be many
_ended: set[str] = set()  # Dask may yet start a task of theirs, which it is about to cancel


def execute(name: str, width: int, timeout_s: float, heard: bool, task: bytes) -> tuple[str, Any]:
    """It raises if the task's process crashes, so that Dask tries again.

    If it is to be `heard`, what the task is doing goes to the driver.
    """
    key = name, (worker := get_worker()).address
    with _lock:
        if name in _ended:
            return "raised", "its driver has ended"
        if key not in _open:
            _open[key] = _Runners(worker, name, width)
        (runners := _open[key]).used_at = time.monotonic()
    runner = runners.idle.get()
    try:
        kind, content = runner(task, timeout_s, partial(worker.log_event, name) if heard else None)
    except OSError as error:
        kind, content = "crashed", f"its process could not start: {error}"
    finally:
        runners.used_at = time.monotonic()
        runners.idle.put(runner)
    if kind == "crashed" and not runners.closed.is_set():
        raise ChildProcessError(content)
    return kind, content


def close(name: str) -> None:
    with _lock:
        _ended.add(name)
        for key in [key for key in _open if key[0] == name]:
            _close(key)


def _close(key: tuple[str, ...]) -> None:
    with suppress(KeyError):
        (runners := _open.pop(key)).closed.set()
        for runner in runners.all:
            runner.close()
