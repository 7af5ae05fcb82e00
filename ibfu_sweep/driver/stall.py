"""Saying so, in the log and to `status`, when nothing has finished for a long time."""

import logging
import time
from collections.abc import Callable

from ..store.folder import Folder
from ..store.lock import announce_stall
from .progress import Progress, duration

_WITHOUT_WORKERS_S, _WITH_WORKERS_S = 30, 120
_LONGER = 3  # than the longest wait for a result so far
_ANNOUNCE_EVERY_S = 10
_log = logging.getLogger(__name__)


class Stall:
    def __init__(self, folder: Folder, progress: Progress) -> None:
        self.folder, self.progress = folder, progress
        self._seen, self._since, self._longest = (0, False), time.monotonic(), 0.0
        self._logged_after = self._announced_after = 0.0

    def watch(self, finished: int, cores: int, cause: Callable[[], str]) -> None:
        waited = time.monotonic() - self._since
        if (finished, bool(cores)) != self._seen:
            if finished != self._seen[0]:
                self._longest = max(self._longest, waited)
            if self._announced_after:
                announce_stall(self.folder, None)
            self._seen, self._since = (finished, bool(cores)), time.monotonic()
            self._logged_after = self._announced_after = 0.0
            return
        limit = max(_WITH_WORKERS_S, _LONGER * self._longest) if cores else _WITHOUT_WORKERS_S
        if waited < max(limit, self._announced_after + _ANNOUNCE_EVERY_S):
            return
        self._announced_after, why = waited, f"for {duration(waited)}: {cause()}"
        announce_stall(self.folder, f"no run has finished {why}")
        if waited > 2 * self._logged_after:
            self._logged_after = waited
            # A long run is no fault.
            (self.progress.say if cores else _log.warning)(f"No run has finished {why}")
