"""Turning signals into an exception, raised where the driver can stop cleanly."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import Interrupted

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)
_INSISTING = 3  # presses of Ctrl-C that break into even a clean-up


class Signals:
    """A signal raises at once, until `defer` is called. From then on only `check` raises."""

    def __init__(self) -> None:
        self._received: list[int] = []
        self._deferring = False

    def defer(self) -> None:
        self._deferring = True

    def check(self) -> None:
        if self._received:
            raise Interrupted(self._received[0])

    def receive(self, number: int, frame: object) -> None:
        self._received.append(number)
        if not self._deferring or self._received.count(signal.SIGINT) >= _INSISTING:
            self._deferring = True
            raise Interrupted(number)


@contextmanager
def handling_signals() -> Iterator[Signals]:
    signals, previous = Signals(), {}
    if threading.current_thread() is threading.main_thread():
        for number in _STOPPING:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                previous[number] = signal.signal(number, signals.receive)
    try:
        yield signals
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
