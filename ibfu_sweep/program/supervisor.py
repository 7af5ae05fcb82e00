"""Runs one command, ends all that it started, and records how it ended.

    python -I -S supervisor.py RECORD TIMEOUT_S COMMAND [PROCESSOR ...]

It outlives the process that started it, just long enough: when its standard input closes, it ends
the command and records nothing, unless the command had finished. It uses the standard library
alone, and so starts in milliseconds.
"""

import ctypes
import json
import os
import select
import signal
import sys
import time
from contextlib import suppress

_PR_SET_CHILD_SUBREAPER = 36
_GRACE_S = 3  # between SIGTERM and SIGKILL
_SETTLE_S = 1.5


def _descendants(pid: int) -> list[int]:
    """Those that left the command's process group too, as the ranks of MPI do."""
    children: list[int] = []
    with suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):
            with open(f"/proc/{pid}/task/{thread}/children") as file:
                children += map(int, file.read().split())
    return children + [each for child in children for each in _descendants(child)]


def _reaped_all() -> bool:
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return True
    return False


def _end_all(group: int) -> None:
    for number in (signal.SIGTERM, signal.SIGKILL, signal.SIGKILL):
        for target in [-group, *_descendants(os.getpid())]:
            with suppress(OSError):
                os.kill(target, number)
        deadline = time.monotonic() + _GRACE_S
        while time.monotonic() < deadline:
            if _reaped_all():
                return
            time.sleep(0.02)


def _start(command: str, processors: list[int]) -> int:
    """conda-forge's Python cannot start a session with posix_spawn."""
    if child := os.fork():
        return child
    try:
        os.setsid()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        for number in (signal.SIGPIPE, signal.SIGXFSZ, signal.SIGUSR1):
            signal.signal(number, signal.SIG_DFL)
        if processors:
            os.sched_setaffinity(0, processors)
        os.execv("/bin/sh", ["sh", "-c", command])
    except OSError as error:
        print(f"error: the command cannot be started: {error}", file=sys.stderr, flush=True)
    finally:
        os._exit(126)


def supervise(record: str, timeout_s: float, command: str, processors: list[int]) -> None:
    if sys.platform == "linux":  # orphans become ours, and so can be found
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    received: set[int] = set()
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: received.add(number))

    def stopped(within_s: float) -> bool:
        """Whether we are told to stop. A child's end cuts the wait short."""
        ready = select.select([0, woken], [], [], min(max(within_s, 0), 3600))[0]
        if woken in ready:
            os.read(woken, 512)
        return 0 in ready or bool(received - {signal.SIGCHLD})

    started = time.monotonic()
    child = _start(command, processors)
    code, stop = None, False
    while code is None and not stop and (left := started + timeout_s - time.monotonic()) > 0:
        stop = stopped(left)
        if (ended := os.waitpid(child, os.WNOHANG))[0]:
            code = os.waitstatus_to_exitcode(ended[1])
    seconds = time.monotonic() - started
    if code is not None and not 0 <= code <= 128:
        # At its walltime SLURM signals every process of a job, and may have reached that one first.
        until = time.monotonic() + _SETTLE_S
        while not stop and time.monotonic() < until:
            stop = stopped(until - time.monotonic())
    if code == 0 or not stop:
        if code is None:
            _end_all(child)
        with open(f"{record}.new", "w") as file:
            json.dump({"code": code, "seconds": seconds}, file)
        os.replace(f"{record}.new", record)
    _end_all(child)


if __name__ == "__main__":
    supervise(sys.argv[1], float(sys.argv[2]), sys.argv[3], [int(each) for each in sys.argv[4:]])
