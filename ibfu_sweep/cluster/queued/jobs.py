"""Workers as batch jobs.

dask-jobqueue's clusters only log a refusal, and never notice a job that dies. So its jobs are
queued and watched from here, by one call at a time in another thread, while results flow.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import SpecCluster

from ...batch.backoff import Backoff
from ...batch.commands import Refused
from ...batch.job import BROKEN, ENDED, UNDER_WAY, Job
from ...batch.slurm_states import FIRST_REFUSAL_S, Verdict
from ..children import Children
from ..executor import Placement
from ..fleet import JobState
from ..logs import UNREACHABLE, job_log, merge_job_logs, tail
from ..owned import OwnedExecutor
from .context import Site
from .scripts import worker_script

_QUICKEST_POLL_S = 2
_CLOSING_S = 20
_NO_SLOT_S = 10  # after which a driver's job does runs itself
_ALLOCATE = 'If compute nodes may not submit jobs, set mode = "allocation" in the profile'
_NO_SUBMIT = "If compute nodes may not submit jobs, run the command itself in place of `submit`"
_log = logging.getLogger(__name__)


@dataclass
class _Worker:
    state: JobState
    job: Job | None = None  # once the scheduler has taken it
    doubted_since: float | None = None


class JobExecutor(OwnedExecutor):
    def __init__(self, placement: Placement) -> None:
        profile = placement.profile
        super().__init__(placement, profile.jobs, profile.cores // placement.width)
        self.site, self.queue = Site(**vars(placement)), placement.queue
        self._workers: dict[str, _Worker] = {}
        self._own = Children(placement.logs)  # on the driver's own core
        self._unwanted: list[Job] = []
        self._avoided: set[str] = set()  # nodes
        self._call: tuple[Future, Callable[[Any], None]] | None = None
        longest = max(15, 4 * profile.poll_s)
        self._submitting, self._reading = Backoff(2, longest), Backoff(2, longest)
        self._refusal: tuple[Refused, float] | None = None  # the latest, and since when its kind
        self._unread = ""  # why the queue cannot be read
        self._accepted = self._attempted = False
        self._changed_at = self._polled_at = self._slot_at = time.monotonic()
        self._said: set[str] = set()

    @contextmanager
    def scheduler(self) -> Iterator[SpecCluster]:
        cleared = True
        try:
            with self.site.serving() as cluster, closing(self._own):
                try:
                    with ThreadPoolExecutor(1) as self._thread:
                        yield cluster
                finally:
                    cleared = self._cancel_all()
        finally:
            if self.site.holds():
                merge_job_logs(self.site.logs, keep=set())
                if not cleared:
                    with suppress(OSError):
                        self.site.link.mkdir(0o700)  # which has the next driver look for jobs

    def launch(self, name: str) -> None:
        self._workers[name] = _Worker(JobState("pending"))

    def stop(self, name: str) -> None:
        if name in self._own:
            self._own.stop(name)
            self.jobs -= 1
        elif (job := self._workers.pop(name).job) and job.active:
            self._unwanted.append(job)

    def failed_to_start(self, name: str) -> str:
        if name in self._own:
            return self._own.log(name)
        job = self._workers[name].job
        assert job
        path = self.site.logs / job_log(job.id)
        log = (
            tail(path)
            if path.exists()
            else f"(none: can {job.nodes or 'its node'} see {self.site.folder}?)"
        )
        others = {w.job.nodes for w in self._workers.values() if w.job and w.job.active}
        if job.nodes and (UNREACHABLE in log or not path.exists() or others - {job.nodes, None}):
            self._avoided.add(job.nodes)
        return log

    def states(self) -> Mapping[str, JobState]:
        if self._call and self._call[0].done():
            (future, then), self._call = self._call, None
            then(future.result())
        if not self._call:
            self._next_call()
        self._break_deadlock()
        return {name: self._told(each) for name, each in self._workers.items()} | self._own.states()

    def _told(self, worker: _Worker) -> JobState:
        if worker.state.phase == "pending" and not worker.job and self._refusal:
            return worker.state._replace(detail=f"is not yet queued, since {self._refusal[0]}")
        if worker.state.phase == "pending" and self._unread:
            return worker.state._replace(detail=f"cannot be followed, since {self._unread}")
        return worker.state

    def _start(self, call: Callable[[], Any], then: Callable[[Any], None]) -> None:
        """`then` gets the answer or the refusal, in the driver's thread."""

        def answer() -> Any:
            try:
                return call()
            except Refused as refusal:
                return refusal

        self._call = self._thread.submit(answer), then

    def _next_call(self) -> None:
        now, profile = time.monotonic(), self.site.profile
        pending = [(k, w) for k, w in self._workers.items() if w.state.phase == "pending"]
        unsent = [name for name, worker in pending if not worker.job]
        doubted = [
            (k, w) for k, w in pending if now - (w.doubted_since or now) > profile.patience_s
        ]
        # Short just after a change, when a fault is likeliest, and then ever longer.
        interval = min(profile.poll_s, max(_QUICKEST_POLL_S, (now - self._changed_at) / 2))
        if self._unwanted:  # if this fails, a poll will find them
            jobs, self._unwanted = self._unwanted, []
            self._start(partial(self.queue.cancel, jobs), lambda _: None)
        elif self._attempted and now - self._polled_at >= interval and self._reading.ready():
            self._start(partial(self.queue.jobs, ["worker"]), self._polled)
        elif unsent and self._submitting.ready():
            self._attempted, script = True, worker_script(self.site, unsent[0])
            submit = partial(self.queue.submit, "worker", script, set(self._avoided))
            self._start(submit, partial(self._submitted, unsent[0]))
        elif doubted and (job := doubted[0][1].job):
            script = worker_script(self.site, doubted[0][0])
            self._start(partial(self.queue.never_starts, job, script), partial(self._judged, job))

    def _submitted(self, name: str, answer: Job | Refused) -> None:
        now = time.monotonic()
        if isinstance(answer, Job):
            self._accepted, self._refusal, self._changed_at = True, None, now
            self._submitting.reset()
            if name in self._workers:
                self._workers[name] = _Worker(JobState("pending", str(answer)), answer)
            else:
                self._unwanted.append(answer)
            return
        self._submitting.failed()
        before, patience = self._refusal, self.site.profile.patience_s
        since = before[1] if before and before[0].verdict is answer.verdict else now
        self._refusal = answer, since
        patience = patience if self._accepted else min(patience, FIRST_REFUSAL_S)
        if answer.verdict is Verdict.FINAL and self._avoided:  # no other node may be left
            self._avoided.clear()
        elif answer.verdict is Verdict.FINAL or (
            answer.verdict is Verdict.DOUBTFUL and now - since > patience
        ):
            remedy = _ALLOCATE if self.queue.scheduler == "slurm" else _NO_SUBMIT
            advice = f"\n{remedy}" * (self.queue.on_a_node() and not self._accepted)
            for worker in self._workers.values():
                if not worker.job:
                    detail = f"cannot be queued, since {answer}{advice}"
                    worker.state = JobState("refused", detail=detail)
        else:
            self._say_once(
                f"Waiting until {self.queue.title} takes more jobs. {answer}", answer.verdict.name
            )

    def _polled(self, answer: list[Job] | Refused) -> None:
        self._polled_at = time.monotonic()
        if isinstance(answer, Refused):
            self._unread = str(answer)
            self._reading.failed()
            self._say_once(f"Cannot read the queue, and will keep trying: {answer}", "unread")
            return
        self._unread = ""
        self._reading.reset()
        for worker in self._workers.values():
            if worker.job:
                self._update(worker, worker.job.among(answer))
        if self.site.holds():  # otherwise the jobs that are not ours are a new driver's
            ours = {worker.job.id for worker in self._workers.values() if worker.job}
            active = [job for job in answer if job.active]
            # Left by a submission that timed out and yet went through, or by a failed cancel.
            self._unwanted += [j for j in active if j.id not in ours and j.state != "COMPLETING"]
            merge_job_logs(self.site.logs, keep=ours | {job.id for job in active})

    def _update(self, worker: _Worker, job: Job | None) -> None:
        if job is None:
            worker.state = worker.state._replace(phase="ended", detail="left the queue")
            return
        doubted = worker.doubted_since or time.monotonic()
        worker.job, worker.doubted_since = job, doubted if job.verdict is Verdict.DOUBTFUL else None
        said = f"is {job.state}" + f" ({job.reason})" * bool(job.reason)
        if not job.active:
            ended = JobState("ended", str(job), f"ended as {job.state}")
            worker.state = ended if job.state in ENDED else ended._replace(phase="withdrawn")
        elif job.state == BROKEN:
            worker.state = JobState("ended", str(job), f"failed ({job.reason})")
        elif job.state in UNDER_WAY:
            worker.state = JobState("running", str(job))
        elif self._avoided and job.verdict not in (Verdict.QUEUED, Verdict.NO_SLOT):
            self._avoided.clear()  # no other node may be left
            worker.state = JobState("withdrawn", str(job), said)
        elif job.verdict is Verdict.FINAL:
            worker.state = _never(job)
        else:
            worker.state = JobState("pending", str(job), said)

    def _judged(self, asked: Job, never_starts: bool) -> None:
        """The answer holds for every job that waits for the same reason."""
        for worker in self._workers.values():
            if worker.job and worker.job.reason == asked.reason:
                worker.doubted_since = None
                worker.state = _never(worker.job) if never_starts else worker.state

    def _break_deadlock(self) -> None:
        """Where a user may have one job, the driver's would wait for the slot that it holds."""
        refusal = self._refusal and self._refusal[0]
        holding = [worker.job or refusal for worker in self._workers.values()]
        verdicts = {each.verdict if each else None for each in holding}
        able = self.queue.on_a_node() and self.site.width == 1 and not self._own.states()
        if verdicts != {Verdict.NO_SLOT} or not able:
            self._slot_at = time.monotonic()
        elif time.monotonic() - self._slot_at > _NO_SLOT_S:
            self._say_once(
                "SLURM allows no more of your jobs, so the driver does runs on its own core "
                'meanwhile. If that limit is one job, mode = "allocation" would be faster.',
                "own core",
            )
            self.stop(name := next(reversed(self._workers)))
            self._own.start_here(name, self.site.link, 1)
            self.jobs += 1

    def _cancel_all(self) -> bool:
        """Whether no job can be left."""
        try:
            if self._attempted:
                self.queue.cancel_all(["worker"], _CLOSING_S, self.site.holds)
        except Refused as refusal:
            if self._accepted:
                _log.warning(f"Worker jobs may be left: run `ibfu-sweep cancel`. {refusal}")
            return not self._accepted
        return True

    def _say_once(self, message: str, kind: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            _log.warning(message)


def _never(job: Job) -> JobState:
    return JobState("refused", str(job), f"will never start: {job.reason}. Change the profile")
