"""Keeping as many worker jobs as the work needs, whatever launches them."""

import itertools
import logging
import math
import queue
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol

from distributed import Scheduler, SchedulerPlugin, SpecCluster

from ..batch.backoff import Backoff
from ..errors import ClusterError
from .logs import quoted

_log = logging.getLogger(__name__)


class JobState(NamedTuple):
    # A job is "withdrawn" if something outside it ended it, "ended" if it did so itself, and
    # "refused" if neither it nor another like it could ever start.
    phase: Literal["pending", "running", "withdrawn", "ended", "refused"]
    job: str = "a worker's job"
    detail: str = ""  # what follows `job` in a sentence

    def __str__(self) -> str:
        return f"{self.job} {self.detail or 'is starting'}"


class Launcher(Protocol):
    """Starts jobs, each of which runs one Dask worker under the name that it is given."""

    jobs: int
    cores: int  # in each job
    connect_timeout_s: float
    max_wait_s: float  # with no worker at all
    start_attempts: int  # that may fail in a row

    def scheduler(self) -> AbstractContextManager[SpecCluster]:
        """The cluster. Leaving it ends every job."""

    def launch(self, name: str) -> None:
        """Start a job without waiting for it."""

    def states(self) -> Mapping[str, JobState]:
        """Of the jobs that were launched and not stopped."""

    def failed_to_start(self, name: str) -> str:
        """Hear of a job that ran and never connected, and give the end of what it wrote."""

    def stop(self, name: str) -> None: ...


@dataclass
class _Job:
    state: JobState
    running_since: float | None = None
    address: str | None = None  # of its worker, once that has connected
    cores: int = 0

    @property
    def connected(self) -> bool:
        return self.address is not None


class Fleet(SchedulerPlugin):
    """dask-jobqueue's clusters would not notice a job that died before it connected."""

    width = 1  # a worker has a thread for each task that it has the cores for

    def __init__(self, launcher: Launcher, cluster: SpecCluster) -> None:
        assert cluster.scheduler
        self.launcher, self._scheduler = launcher, cluster.scheduler
        # Dask's thread leaves calls here for the driver's thread to make.
        self._news: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._scheduler.add_plugin(self)
        self._jobs: dict[str, _Job] = {}
        # A job that an earlier driver left must not pass for one of ours.
        self._names = map(f"worker-{secrets.token_hex(3)}-{{}}".format, itertools.count(1))
        self._failed_starts = 0
        self._replacing = Backoff(1, 300)
        self._setback = ""  # what befell the last job that never connected
        self._warned = False  # that no more can start
        self._served_at = time.monotonic()

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        state = scheduler.workers[worker]
        self._news.put(partial(self._connected, str(state.name), worker, state.nthreads))

    def remove_worker(self, scheduler: Scheduler, worker: str, **cause: Any) -> None:
        silent = "worker-ttl" in cause.get("stimulus_id", "")
        how = "has stopped answering" if silent else "has disconnected"
        self._news.put(partial(self._disconnected, worker, how))

    def room(self, backlog: int) -> int:
        return max(1, sum(job.cores for job in self._jobs.values())) + backlog

    def hold_up(self) -> str:
        """Why there is no worker."""
        states = [job.state for job in self._jobs.values()]
        told = next((str(state) for state in states if state.detail), self._setback)
        return told or (str(states[0]) if states else "no job has been started")

    def maintain(self, demand: int) -> int:
        """Replace lost jobs and release spare ones. Returns the cores that are connected."""
        while not self._news.empty():
            self._news.get()()
        before, states = list(self._jobs), self.launcher.states()
        setbacks = [self._review(name, states[name]) for name in before]
        if any(setbacks):
            self._replacing.failed()
        if any(job.connected for job in self._jobs.values()):
            self._served_at = time.monotonic()
        elif time.monotonic() - self._served_at > (limit := self.launcher.max_wait_s):
            raise ClusterError(
                f"there has been no worker for the profile's max_wait_s, {limit:g} s: "
                f"{self.hold_up()}"
            )

        wanted = min(self.launcher.jobs, math.ceil(demand / self.launcher.cores))
        waiting = [name for name, job in reversed(self._jobs.items()) if not job.connected]
        waiting.sort(key=lambda name: self._jobs[name].running_since is not None)
        spare = itertools.chain(waiting, filter(self._is_idle, list(self._jobs)))
        for name in itertools.islice(spare, max(0, len(self._jobs) - wanted)):
            self._stop(name)
        while len(self._jobs) < wanted and self._replacing.ready():
            self.launcher.launch(name := next(self._names))
            self._jobs[name] = _Job(JobState("pending"))
            self._replacing.tried()
        return sum(job.cores for job in self._jobs.values())

    def _connected(self, name: str, address: str, cores: int) -> None:
        if job := self._jobs.get(name):
            job.address, job.cores = address, cores
            self._failed_starts, self._setback = 0, ""
            self._replacing.reset()
        else:
            self._remove(address, expected=True)

    def _disconnected(self, address: str, how: str) -> None:
        for name in [name for name, job in self._jobs.items() if job.address == address]:
            self._lost(name, how)

    def _lost(self, name: str, how: str) -> None:
        job = self._jobs[name].state.job
        _log.warning(f"Lost a worker: {job} {how}. Its unfinished runs start again.")
        self._stop(name, expected=False)
        if not self._jobs:
            self._replacing.reset()

    def _is_idle(self, name: str) -> bool:
        state = self._scheduler.workers.get(self._jobs[name].address)
        return state is not None and not state.processing and not state.has_what

    def _stop(self, name: str, expected: bool = True) -> None:
        if address := self._jobs.pop(name).address:
            self._remove(address, expected)
        self.launcher.stop(name)

    def _remove(self, address: str, expected: bool) -> None:
        """The queue may know of a job's end long before its connection shows it."""
        remove = partial(self._scheduler.remove_worker, stimulus_id="job-ended", expected=expected)
        self._scheduler.loop.add_callback(remove, address)

    def _review(self, name: str, state: JobState) -> bool:
        """Whether the job has come to nothing."""
        job, limit, now = self._jobs[name], self.launcher.connect_timeout_s, time.monotonic()
        job.state = state
        job.running_since = (job.running_since or now) if state.phase == "running" else None
        late = not job.connected and now - (job.running_since or now) > limit
        if state.phase in ("pending", "running") and not late:
            return False
        if job.connected:
            self._lost(name, state.detail)
            return False
        self._setback = str(state)
        if late:
            self._fail(name, f"{state.job} did not connect within {limit:g} s")
        elif state.phase == "ended":
            self._fail(name, f"{state} before it connected")
        else:
            self._stop(name)
            if state.phase == "refused":
                self._give_up(str(state), hopeful=bool(self._jobs))
        return True

    def _fail(self, name: str, what: str) -> None:
        log = self.launcher.failed_to_start(name)
        self._stop(name)
        self._failed_starts += 1
        self._setback = what + (f". Its log ends:\n{quoted(log)}" if log else "")
        if self._failed_starts >= self.launcher.start_attempts:
            message = f"workers are failing to start ({self._failed_starts} in a row). The last: "
            hopeful = any(job.connected for job in self._jobs.values())
            self._give_up(message + self._setback, hopeful)

    def _give_up(self, message: str, hopeful: bool) -> None:
        """Only if no other job is at work, or may yet be."""
        if not hopeful:
            raise ClusterError(message)
        if not self._warned and any(job.connected for job in self._jobs.values()):
            self._warned = True
            _log.warning(f"Carrying on with the workers that there are: {message}")
