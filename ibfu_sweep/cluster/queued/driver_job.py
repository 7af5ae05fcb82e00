"""The driver's own batch job: queueing it, seeing that it can start, and queueing it again."""

import logging
import signal
import time
from collections.abc import Callable
from pathlib import Path

from ...batch.backoff import Backoff
from ...batch.commands import Refused
from ...batch.job import UNEXPLAINED, Job, Role
from ...batch.queue import Queue
from ...batch.slurm_states import FIRST_REFUSAL_S, UNEXAMINED, Verdict
from ...errors import ClusterError
from ..profile import Profile

_FIRST_LOOK_S = 3  # for SLURM to give a new job its reason
_SCHEDULER_S = 70  # by default it examines every job once a minute
_REQUEUE_S = 3600
_log = logging.getLogger(__name__)


def other_drivers(queue: Queue) -> list[Job]:
    own, _ = queue.own_job()
    return [job for job in queue.jobs(["driver"]) if job.active and job.id != own]


def submit_patiently(queue: Queue, role: Role, script: str, profile: Profile) -> Job:
    started, pause = time.monotonic(), Backoff(2, profile.poll_s)
    limits = {Verdict.FINAL: 0, Verdict.DOUBTFUL: min(profile.patience_s, FIRST_REFUSAL_S)}
    while True:
        try:
            # An attempt that timed out may yet have gone through.
            sent = other_drivers(queue) if pause.delay_s and role == "driver" else []
            return sent[0] if sent else queue.submit(role, script)
        except Refused as refusal:
            if time.monotonic() - started >= limits.get(refusal.verdict, profile.max_wait_s):
                raise
            if not pause.delay_s:
                _log.warning(f"Waiting until {queue.title} takes more jobs. {refusal}")
        pause.sleep()


def require_start(queue: Queue, job: Job, script: str) -> Job:
    """Cancel a new job that was taken and could never start, and raise. Or give its state."""
    started, pause = time.monotonic(), Backoff(0.3, 5)
    while True:
        pause.sleep()
        try:
            job = job.among(queue.jobs([job.role])) or job
        except Refused:
            return job  # `status` will tell
        unexamined = job.reason in (UNEXAMINED, UNEXPLAINED)
        waited = time.monotonic() - started
        if job.verdict is Verdict.FINAL or (
            unexamined and waited > _FIRST_LOOK_S and queue.never_starts(job, script)
        ):
            queue.cancel([job])
            raise ClusterError(
                f"{queue.title} would never start the {job.role}'s job: {job.reason}. "
                "It is cancelled. Change the profile's partition, walltime, cores or memory"
            )
        limits = {UNEXAMINED: _SCHEDULER_S, UNEXPLAINED: _FIRST_LOOK_S, "None": _FIRST_LOOK_S}
        if waited > limits.get(job.reason or "", 0):
            return job


def why_silent(job: Job | None, folder: Path) -> str:
    """Of a driver's job that ended, and wrote no log."""
    what = f"the driver's {job} ended as {job.state}" if job else "the driver's job ended"
    return (
        f"{what} without writing its log. Its node probably cannot see {folder}, or write there. "
        "Choose an --out on a file system that the nodes share"
    )


def queue_again(queue: Queue, script: Path, profile: Profile, check: Callable[[], None]) -> str:
    """Queue the job that this process is in again, and say how. `check` may raise."""
    job_id, deadline = str(queue.own_job()[0]), time.monotonic() + _REQUEUE_S
    # Being requeued ends this process. A handler, unlike ignoring, is not passed on to a new job.
    signal.signal(signal.SIGTERM, lambda *_: None)
    # A controller that returns after the walltime soon ends the job, so the pauses stay short.
    pause = Backoff(1, 8)
    while True:
        check()
        try:
            return _requeue(queue, job_id, script, profile)
        except Refused as refusal:
            if refusal.verdict is not Verdict.PASSING or time.monotonic() > deadline:
                raise ClusterError(
                    f"job {job_id} cannot be queued again, so submit it again. {refusal}"
                ) from None
            if not pause.delay_s:
                _log.warning(f"Waiting until {queue.title} can requeue this job. {refusal}")
        pause.sleep()


def _requeue(queue: Queue, job_id: str, script: Path, profile: Profile) -> str:
    try:
        queue.requeue_own_job()
    except Refused as refusal:
        if refusal.verdict is Verdict.PASSING:
            raise
        own = {job.id: job for job in queue.jobs(["driver"])}.get(job_id)
        if own is None:  # a script of the user's own
            raise
        if own.state == "RUNNING":  # it cannot be requeued
            text = script.read_text(encoding="utf-8")
            return f"Job {submit_patiently(queue, 'driver', text, profile).id} will carry on."
    return f"Job {job_id} is requeued, and will carry on."
