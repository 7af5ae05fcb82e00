"""Guards on the calls that the driver itself makes to a simulator, which may exit or hang."""

import logging
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from ..errors import InputError

_SAY_AFTER_S = 10
_log = logging.getLogger(__name__)


@dataclass
class Rehearsals:
    """The command turns them on. A user's own process may have threads, and be unsafe to fork."""

    wanted: bool = False


rehearsals = Rehearsals()


class _Late(BaseException):
    """Which a simulator's own `except Exception` lets through."""


def rehearse(call: Callable[[], object], name: str, timeout_s: float) -> None:
    """Make the call in a child first, where even compiled code cannot end or hang the command."""
    if not rehearsals.wanted or sys.platform != "linux" or threading.active_count() > 1:
        return
    with tempfile.TemporaryFile() as printed:
        sys.stdout.flush()
        if not (child := os.fork()):
            try:
                os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                os.dup2(printed.fileno(), 1)
                os.dup2(printed.fileno(), 2)
                # OpenMP's threads do not survive a fork. An error is explained in the parent.
                with suppress(BaseException), threadpool_limits(1):
                    call()
            finally:
                signal.signal(signal.SIGUSR2, signal.SIG_DFL)
                os.kill(os.getpid(), signal.SIGUSR2)  # which no exit status can imitate
                os._exit(1)
        if (code := _waited(child, name, timeout_s)) != -signal.SIGUSR2:
            printed.seek(0)
            last = printed.read().decode(errors="replace").strip().splitlines()[-1:]
            how = f"exit status {code}" if code >= 0 else signal.strsignal(-code)
            said = f". It last printed: {last[0].strip()[:300]}" if last else ""
            raise InputError(f"the simulator {name} ended its process, with {how}{said}")


@contextmanager
def limited(name: str, timeout_s: float) -> Iterator[None]:
    """Only the main thread can be interrupted, and not within a loop of compiled code."""
    if threading.current_thread() is not threading.main_thread() or signal.getitimer(0)[0]:
        yield
        return

    def expire(*_: object) -> None:
        raise _Late

    before = signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, min(timeout_s, 1e8))
    try:
        yield
    except _Late:
        raise _late(name, timeout_s) from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before or signal.SIG_DFL)


def _waited(child: int, name: str, timeout_s: float) -> int:
    started, said = time.monotonic(), False
    try:
        while not (ended := os.waitpid(child, os.WNOHANG))[0]:
            if (waited := time.monotonic() - started) > timeout_s:
                raise _late(name, timeout_s)
            if waited > _SAY_AFTER_S and not said:
                said = True
                _log.warning(f"The first call to {name} has taken {_SAY_AFTER_S} s so far.")
            time.sleep(min(0.1, 0.002 + waited / 10))
    except BaseException:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        raise
    return os.waitstatus_to_exitcode(ended[1])


def _late(name: str, timeout_s: float) -> InputError:
    return InputError(
        f"the simulator {name} did not return within sampler.timeout_s = {timeout_s:g}"
    )
