"""Keeping as many worker jobs as the work needs, whatever launches them."""

import itertools
import logging
import math
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from distributed import SpecCluster

from ..errors import ClusterError

_BACK_OFF_S = 300  # between further tries, while other jobs are working
_log = logging.getLogger(__name__)


class JobState(NamedTuple):
    # A job is "withdrawn" if something outside it ended it, and "ended" if it did so itself.
    phase: Literal["pending", "running", "withdrawn", "ended"]
    detail: str = ""


class Launcher(Protocol):
    """Starts jobs, each of which runs one Dask worker under the name that it is given."""

    jobs: int
    cores: int  # in each job
    connect_timeout_s: float
    start_attempts: int  # that may fail in a row

    def scheduler(self) -> AbstractContextManager[SpecCluster]:
        """The cluster. Leaving it ends every job."""

    def launch(self, name: str) -> bool:
        """Start a job without waiting for it. False means not yet."""

    def states(self) -> Mapping[str, JobState]:
        """Of the jobs that were launched and not stopped."""

    def log(self, name: str) -> str:
        """The end of what a job has written."""

    def stop(self, name: str) -> None: ...


@dataclass
class _Job:
    running_since: float | None = None
    connected: bool = False


class Fleet:
    def __init__(self, launcher: Launcher) -> None:
        self.launcher = launcher
        self._jobs: dict[str, _Job] = {}
        self._numbers = itertools.count(1)
        self._failed_starts = 0
        self._resume_at = 0.0

    def connected(self, name: str) -> bool:
        """Note a job's arrival, and say whether it is still wanted."""
        if name in self._jobs:
            self._jobs[name].connected = True
            self._failed_starts, self._resume_at = 0, 0.0
        return name in self._jobs

    def stop(self, name: str) -> None:
        if self._jobs.pop(name, None):
            self.launcher.stop(name)

    def maintain(self, demand: int, idle: set[str]) -> list[str]:
        """Replace lost jobs and release spare ones. Returns the names of those that are gone."""
        before = list(self._jobs)
        for name, state in self.launcher.states().items():
            if name in self._jobs:
                self._review(name, state)

        wanted = min(self.launcher.jobs, math.ceil(demand / self.launcher.cores))
        waiting = [name for name, job in reversed(self._jobs.items()) if not job.connected]
        waiting.sort(key=lambda name: self._jobs[name].running_since is not None)
        spare = waiting + [name for name in self._jobs if name in idle]
        for name in spare[: max(0, len(self._jobs) - wanted)]:
            self.stop(name)
        while len(self._jobs) < wanted and time.monotonic() >= self._resume_at:
            name = f"worker-{next(self._numbers)}"
            if not self.launcher.launch(name):
                break
            self._jobs[name] = _Job()
        return [name for name in before if name not in self._jobs]

    def _review(self, name: str, state: JobState) -> None:
        job, limit = self._jobs[name], self.launcher.connect_timeout_s
        if state.phase == "pending":
            job.running_since = None
        elif state.phase == "running":
            job.running_since = job.running_since or time.monotonic()
            if not job.connected and time.monotonic() - job.running_since > limit:
                self._fail(name, f"{state.detail} did not connect within {limit:g} s")
        elif state.phase == "ended" and not job.connected:
            self._fail(name, f"{state.detail} before it connected")
        else:
            self.stop(name)

    def _fail(self, name: str, what: str) -> None:
        log = self.launcher.log(name)
        self.stop(name)
        self._failed_starts += 1
        if self._failed_starts < self.launcher.start_attempts:
            return
        quoted = "\n".join(f"  | {line}" for line in log.splitlines())
        message = (
            f"workers are failing to start ({self._failed_starts} in a row). The last, {what}. "
        )
        message += f"Its log ends:\n{quoted}" if quoted else "Its log is empty"
        if not any(job.connected for job in self._jobs.values()):
            raise ClusterError(message)
        _log.warning(message)
        self._resume_at = time.monotonic() + _BACK_OFF_S
