"""The single-threaded process that does one core's runs.

A Dask worker keeps one for each core, and talks to it through pipes. A run that crashes or never
ends therefore costs only its own process, the cause is known, and the Dask worker keeps its
heartbeat whatever the run does with the GIL.
"""

import ctypes
import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import IO, Any, Literal, NamedTuple

from ..environment import SHARE, importable, overridden
from .activity import listening
from .executor import attempt

_ENVIRONMENT = {
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    **dict.fromkeys(["NUMBA_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "BLIS_NUM_THREADS"], "1"),
    # Otherwise glibc hands each large temporary array back, and page faults dominate a run.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
    "PYTHONUNBUFFERED": "1",
}
_PR_SET_PDEATHSIG = 1
_SAY_EVERY_S = 1


class Reply(NamedTuple):
    kind: Literal["ok", "raised", "crashed", "timed out"]
    content: Any  # the pickled result, or a message


class Runner:
    """The worker's handle on one process, which is started when it is first needed."""

    def __init__(self, context: bytes, share: tuple[int, int]) -> None:
        """`context` is the pickles of a search path and of what every task is given.

        `share` is this runner's place among its worker's, and their count.
        """
        self._context, self._closed = context, False
        self._variables = _ENVIRONMENT | importable() | {SHARE: "{}/{}".format(*share)}
        self._process: subprocess.Popen[bytes] | None = None

    def __call__(
        self, task: bytes, timeout_s: float, hear: Callable[[str], None] | None = None
    ) -> Reply:
        messages = [task]
        if self._process is None or self._process.poll() is not None:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=overridden(self._variables),
                start_new_session=True,  # so that a simulator's own children can be ended with it
            )
            messages = [self._context, task]
        process = self._process
        assert process.stdin and process.stdout
        late = threading.Event()

        def expire() -> None:
            late.set()
            self.kill()

        timer = threading.Timer(min(timeout_s, threading.TIMEOUT_MAX / 2), expire)
        timer.daemon = True
        timer.start()
        try:
            if self._closed:
                self.kill()
            for message in messages:
                _send(process.stdin, message)
            while isinstance(reply := pickle.load(process.stdout), str):
                if hear:
                    hear(reply)
            return Reply(*reply)
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            with suppress(OSError):  # a simulator's own children may be left
                os.killpg(process.pid, signal.SIGKILL)
            ending = _ending(process.wait())
            return Reply("timed out" if late.is_set() else "crashed", ending)
        finally:
            timer.cancel()

    def close(self) -> None:
        """For good, and from any thread."""
        self._closed = True
        self.kill()
        if self._process is not None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(5)

    def kill(self) -> None:
        if self._process is not None and self._process.returncode is None:
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)


def _ending(code: int) -> str:
    if code >= 0:
        return f"exit status {code}"
    hint = ", as when memory runs out" if -code == signal.SIGKILL else ""
    return f"signal {-code} ({signal.strsignal(-code)}{hint})"


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _listen(pipe: IO[bytes], messages: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            messages.put(pickle.load(pipe))
    finally:  # the worker has gone
        os.killpg(0, signal.SIGKILL)


def _serve() -> None:
    # The pipes move aside, so that a simulator may print, or read its standard input.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    faulthandler.enable()
    if sys.platform == "linux":  # ends even a run that holds the GIL when its worker dies
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, messages), daemon=True).start()

    search_path, pickled = pickle.loads(messages.get())
    sys.path += [entry for entry in search_path if entry not in sys.path]
    context = cache(lambda: pickle.loads(pickled))  # within a task, which then reports a failure

    def run(task: bytes) -> bytes:
        said = time.monotonic()

        def say(activity: str) -> None:
            nonlocal said
            if time.monotonic() > said + _SAY_EVERY_S:
                said = time.monotonic()
                _send(replies, activity)

        with listening(say):
            return pickle.dumps(pickle.loads(task).run(context()))

    while True:
        result, error = attempt(run, messages.get())
        _send(replies, ("ok", result) if error is None else ("raised", error))


if __name__ == "__main__":
    _serve()
