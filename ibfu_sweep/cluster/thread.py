"""Tasks in a thread of this process, which spares a short fit the start of Dask and of a worker.

It is only for tasks that run none of the user's code. They cannot crash or hang, and each says
what it is doing often enough to be stopped when it next does.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from .activity import listening
from .executor import Outcome, Work, attempt, timed_out

_TICK_S, _GRACE_S = 0.1, 5


class _Stopped(BaseException):
    pass


def run_in_thread(work: Work, context: Any, timeout_s: float, tick: Callable[[int], None]) -> None:
    """As `Executor.run`."""
    with threadpool_limits(1):  # as on a worker, so that the numbers are the same
        while work.demand():
            tick(1)
            if (task := work.take()) is not None:
                work.finish(task, _outcome(task, context, timeout_s, tick))


def _outcome(task: Any, context: Any, timeout_s: float, tick: Callable[[int], None]) -> Outcome:
    ended, stop, deadline = list[Outcome](), threading.Event(), time.monotonic() + timeout_s

    def check(_: str) -> None:
        if stop.is_set() and threading.current_thread() is thread:
            raise _Stopped

    def run() -> None:
        with listening(check), suppress(_Stopped):
            ended.append(attempt(task.run, context))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        while thread.is_alive():
            if time.monotonic() > deadline:
                return timed_out(timeout_s)
            tick(1)
            thread.join(_TICK_S)
        return ended[0]
    finally:
        stop.set()
        thread.join(_GRACE_S)
