"""What a task is doing. The engine logs it, and it is logged again wherever it is relayed to."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_log = logging.getLogger("ibfu_sweep.engine")


class _Listener(logging.Handler):
    def __init__(self, hear: Callable[[str], None]) -> None:
        super().__init__()
        self.hear = hear

    def emit(self, record: logging.LogRecord) -> None:
        self.hear(record.getMessage())


@contextmanager
def listening(hear: Callable[[str], None]) -> Iterator[None]:
    """What `hear` raises stops the task. The messages reach no log of the user's meanwhile."""
    listener, level, propagate = _Listener(hear), _log.level, _log.propagate
    _log.addHandler(listener)
    _log.setLevel(logging.DEBUG)
    _log.propagate = False
    try:
        yield
    finally:
        _log.removeHandler(listener)
        _log.setLevel(level)
        _log.propagate = propagate


def relay(message: str) -> None:
    _log.debug(message)
