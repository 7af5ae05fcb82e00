"""Workers as batch jobs, through dask-jobqueue.

Left to itself, SLURMCluster only logs a refusal, never notices a job that dies, and quotes
nothing. So its job class is replaced, and the queue is watched from here.
"""

import asyncio
import logging
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from unittest import mock

from distributed import SpecCluster
from distributed.deploy.spec import ProcessInterface

from ...errors import ClusterError
from ..dask_executor import DaskExecutor
from ..executor import Placement
from ..fleet import JobState
from ..link import scheduler_options
from ..logs import job_log, merge_job_logs, tail
from . import commands
from .context import SlurmContext
from .scripts import worker_script

with mock.patch("signal.signal"):  # importing it would make Ctrl-C exit with status 0
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob

_QUICKEST_POLL_S = 2
_CLOSING_S = 20
_NEVER_STARTS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)"
    r"|(Account|QOS)NotAllowed|(QOS|Assoc)Max\w+Per(Job|Node)|QOSMin"
)
_log = logging.getLogger(__name__)


class _WorkerJob(SLURMJob):
    def __init__(self, *args: Any, launcher: "JobExecutor", **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.launcher = launcher

    def job_script(self) -> str:
        return worker_script(self.launcher.slurm, self.name)

    async def start(self) -> None:
        self.job_id = await asyncio.to_thread(self.launcher.submit, self.name, self.job_script())
        await ProcessInterface.start(self)

    async def close(self) -> None:
        if self.job_id and not self.launcher.closing:
            with suppress(ClusterError):  # the next poll cancels it
                await asyncio.to_thread(commands.cancel, [self.job_id])
        await ProcessInterface.close(self)


class JobExecutor(DaskExecutor):
    def __init__(self, placement: Placement, start_attempts: int = 3) -> None:
        self.slurm, self.start_attempts = SlurmContext(**vars(placement)), start_attempts
        self.jobs, self.cores = placement.profile.jobs, placement.profile.cores
        self.connect_timeout_s = placement.profile.connect_timeout_s
        self.closing = False
        self._states: dict[str, JobState] = {}
        # One job is submitted at a time, from another thread, which leaves its answer here.
        self._submitting: str | None = None
        self._answers: dict[str, str | Exception] = {}
        self._launched_at = self._polled_at = self._hold_until = 0.0
        self._held_since: float | None = None
        self._said: set[str] = set()

    @contextmanager
    def scheduler(self) -> Iterator[SpecCluster]:
        slurm = self.slurm
        kind, options = slurm.scheduler()
        slurm.logs.mkdir(exist_ok=True)
        with slurm.linked() as link:
            options = scheduler_options(link) | options
            self._cluster = SLURMCluster(
                job_cls=_WorkerJob,  # type: ignore[arg-type]
                launcher=self,
                cores=self.cores,
                processes=1,
                memory="1GB",  # required, and not used: the script is ours
                security=options["security"],
                scheduler_cls=kind,
                scheduler_options=options,
                silence_logs=logging.CRITICAL,
            )
            try:
                with self._cluster:
                    slurm.publish(link, self._cluster.scheduler_address)
                    try:
                        yield self._cluster
                    finally:
                        self.closing = True
                        self._cancel_all()
            finally:
                if self._submitting:  # its job may have been queued since
                    self._cancel_all()
                merge_job_logs(slurm.logs, keep=set())

    def launch(self, name: str) -> bool:
        if self._submitting or time.monotonic() < self._hold_until:
            return False
        self._submitting, self._launched_at = name, time.monotonic()
        self._states[name] = JobState("pending")
        self._specify(name, wanted=True)
        return True

    def submit(self, name: str, script: str) -> str | None:
        try:
            answer = self._answers[name] = commands.sbatch(script)
        except Exception as error:
            self._answers[name] = error
            return None
        return answer

    def stop(self, name: str) -> None:
        del self._states[name]
        self._specify(name, wanted=False)

    def log(self, name: str) -> str:
        return tail(self.slurm.logs / job_log(str(self._answers[name])))

    def states(self) -> Mapping[str, JobState]:
        if self._submitting in self._answers:
            name, self._submitting = self._submitting, None
            self._answered(name, self._answers[name])
        now = time.monotonic()
        due = now - self._polled_at >= self._interval(self._launched_at)
        # During a submission the queue may hold a job whose id is not yet known here.
        if due and not self._submitting and self._answers:
            self._polled_at = now
            try:
                jobs = commands.queue(self.slurm.folder, ["worker"])
                self._review({job.id: job for job in jobs})
            except _NeverStarts:
                raise
            except ClusterError as error:
                self._say_once(f"Cannot read the queue, and will keep trying: {error}")
        return dict(self._states)

    def _specify(self, name: str, wanted: bool) -> None:
        """The cluster submits or cancels in its own thread, so that results keep flowing."""
        assert self._cluster.loop
        self._cluster.loop.add_callback(self._respecify, name, wanted)

    async def _respecify(self, name: str, wanted: bool) -> None:
        if self.closing:
            return
        if wanted:
            self._cluster.worker_spec[name] = self._cluster.new_spec
        else:
            self._cluster.worker_spec.pop(name, None)
        await self._cluster

    def _interval(self, since: float) -> float:
        """Short just after a change, when a fault is likeliest, and then ever longer."""
        return min(self.slurm.profile.poll_s, max(_QUICKEST_POLL_S, (time.monotonic() - since) / 2))

    def _answered(self, name: str, answer: str | Exception) -> None:
        if isinstance(answer, commands.NotNow):
            self._say_once(f"Waiting until SLURM takes more jobs. {answer}")
            self._held_since = self._held_since or time.monotonic()
            self._hold_until = time.monotonic() + self._interval(self._held_since)
            if name in self._states:
                self._states[name] = JobState("withdrawn")
        elif isinstance(answer, Exception):
            raise answer
        else:
            self._held_since = None

    def _review(self, jobs: dict[str, commands.Job]) -> None:
        ours = {}
        for name in self._states:
            if isinstance(job_id := self._answers[name], str):
                ours[job_id] = name
                self._states[name] = _state(job_id, jobs.get(job_id))
        active = {job.id for job in jobs.values() if job.active}
        # Left by a submission that timed out and yet went through, or by a cancel that failed.
        commands.cancel([each for each in active - set(ours) if jobs[each].state != "COMPLETING"])
        merge_job_logs(self.slurm.logs, keep=active | set(ours))

    def _cancel_all(self) -> None:
        try:
            if self._answers:
                commands.cancel_all(self.slurm.folder, ["worker"], _CLOSING_S)
        except ClusterError as error:
            if any(isinstance(answer, str) for answer in self._answers.values()):
                _log.warning(f"Worker jobs may be left: run `ibfu-sweep cancel`. {error}")

    def _say_once(self, message: str) -> None:
        if message[:20] not in self._said:
            self._said.add(message[:20])
            _log.warning(message)


class _NeverStarts(ClusterError):
    """SLURM took a job that it will never start."""


def _state(job_id: str, job: commands.Job | None) -> JobState:
    if job is None:
        return JobState("ended", f"job {job_id}, left the queue")
    if job.state in ("CANCELLED", "PREEMPTED", "NODE_FAIL"):
        return JobState("withdrawn")
    if not job.active:
        return JobState("ended", f"job {job_id}, ended as {job.state}")
    if job.reason and _NEVER_STARTS.match(job.reason):
        raise _NeverStarts(f"SLURM will never start job {job_id}: {job.reason}. Change the profile")
    return JobState("running" if job.state == "RUNNING" else "pending", f"job {job_id},")
