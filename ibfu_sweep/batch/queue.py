"""A results folder's jobs in a scheduler's queue.

dask-jobqueue's `Job` classes write the directives and submit. They cannot list jobs, nor tell
whether a cancel worked, so each scheduler's subclass adds that.
"""

import hashlib
import os
import pkgutil
import re
import shlex
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from . import JOB_ID, JOB_NAME, QUEUES, commands
from .backoff import Backoff
from .commands import Refused
from .job import ROLES, Job, Request, Role, log_name
from .slurm_states import Verdict

_CHOSEN = ".scheduler"  # the file that names a folder's scheduler, unless that is SLURM
_FINAL = r"(?i)rejected|unknown|no such|not submitted|illegal|parse error"
# What a profile has taken from jobqueue.yaml already, or what would move a job's log.
_OVERRULED = ("queue", "account", "project", "job-mem", "mem", "log-directory", "job-extra")


@dataclass(frozen=True)
class Queue(ABC):
    folder: Path
    record: Path  # of SLURM's clusters, a line each. The site's default is an empty one.

    scheduler: ClassVar[str]  # as a profile and jobqueue.yaml name it
    title: ClassVar[str]
    job_class: ClassVar[str]  # dask-jobqueue's
    lister: ClassVar[str]  # the command that lists jobs
    job_id: ClassVar[str]  # as shell, within a job
    passing: ClassVar[str] = "(?!)"  # a pattern for the refusals that will lift
    gone: ClassVar[str] = "(?!)"  # and for those that say only that there is no such job

    @abstractmethod
    def arguments(self, request: Request) -> dict[str, Any]:
        """For `job_class`, beyond what all of them take."""

    @abstractmethod
    def jobs(self, roles: Sequence[Role] = ROLES) -> list[Job]:
        """It may list those that ended lately."""

    def name(self, role: Role) -> str:
        """Jobs are known by name, so none is missed however abruptly a driver ended."""
        return f"ibfu-{role}-{hashlib.sha256(bytes(self.folder.resolve())).hexdigest()[:10]}"

    def reachable(self) -> bool:
        return bool(shutil.which(self.lister))

    def script(self, request: Request) -> str:
        job = self.described(request)
        return "\n".join([job.shebang, job.job_header, "", *self.commands(request), ""])

    def described(self, request: Request) -> Any:
        """dask-jobqueue's job."""
        import dask  # which is slow to import

        kind, name = of_jobqueue(self.job_class), self.name(request.role)
        usual = {"name": name, "job_name": name, "cores": request.cores, "processes": 1}
        usual["memory"] = (request.whole_memory_mib or 1) << 20
        with dask.config.set({f"jobqueue.{self.scheduler}.{key}": None for key in _OVERRULED}):
            return kind(**usual | self.arguments(request))

    def skipped(self, *more: str) -> list[str]:
        """For `job_directives_skip`: those, and the user's."""
        import dask

        return [*more, *dask.config.get(f"jobqueue.{self.scheduler}.job-directives-skip", ())]

    def commands(self, request: Request) -> list[str]:
        """A job opens its own log, since schedulers differ in when they write one, and where."""
        log = f'{shlex.quote(str(request.logs))}/"{log_name(request.role, f"${JOB_ID}")}"'
        timer = f"(sleep {request.walltime_s - request.warning_s}; kill -USR1 $$) &"
        return [
            f"export {JOB_ID}={self.job_id} {JOB_NAME}={self.name(request.role)}",
            f"exec >>{log} 2>&1 || exit",
            *[timer] * bool(request.warning_s),
            *request.commands,
        ]

    def submit(self, role: Role, script: str, avoid: Collection[str] = ()) -> Job:
        """Nodes to `avoid` are only a wish."""
        (self.folder / _CHOSEN).write_text(self.scheduler)
        with self._judging():
            job_id = commands.start(self._blank(), script, [], os.environ)
        return Job(job_id, role, "PENDING", None)

    def never_starts(self, job: Job, script: str) -> bool:
        """A second opinion on a job whose reason is doubtful."""
        return False

    def cancel(self, jobs: Collection[Job]) -> None:
        if jobs:
            self.call([*shlex.split(self._blank().cancel_command), *(job.id for job in jobs)])

    def cancel_all(
        self, roles: Sequence[Role], wait_s: float, allowed: Callable[[], bool] = lambda: True
    ) -> list[Job]:
        """Cancel the folder's jobs while that is `allowed`, wait for them to end, and give them."""
        cancelled: list[Job] = []
        deadline, pause = time.monotonic() + wait_s, Backoff(0.3, 5)
        while True:
            try:
                jobs = [job for job in self.jobs(roles) if job.active]
                if not jobs or not allowed():
                    return cancelled
                new = [job for job in jobs if not job.among(cancelled)]
                # A job that is being requeued may shrug off the first request.
                self.cancel([job for job in jobs if job in new or job.state == "PENDING"])
                cancelled += new
            except Refused as refusal:
                if refusal.verdict is not Verdict.PASSING or time.monotonic() > deadline:
                    raise
            else:
                if time.monotonic() > deadline:
                    return cancelled
            pause.sleep()

    def own_job(self) -> tuple[str | None, str | None]:
        """The id and the name of the job that this process is in."""
        return os.environ.get(JOB_ID), os.environ.get(JOB_NAME)

    def on_a_node(self) -> bool:
        return JOB_ID in os.environ

    def requeue_own_job(self) -> None:
        raise Refused(f"{self.title} does not let a job requeue itself", Verdict.FINAL)

    def call(self, command: list[str]) -> str:
        """What it prints, which is nothing if the jobs that it asks about are gone."""
        try:
            with self._judging():
                return commands.call(command)
        except Refused as refusal:
            if all(re.search(self.gone, line) for line in str(refusal).splitlines()[1:] or [""]):
                return ""
            raise

    def _blank(self) -> Any:
        return self.described(Request("worker", self.folder, [], 60))

    def _forget_others(self) -> None:
        (self.folder / _CHOSEN).unlink(missing_ok=True)

    @contextmanager
    def _judging(self) -> Iterator[None]:
        try:
            yield
        except Refused as refusal:
            if re.search(self.passing, str(refusal)):
                refusal.verdict = Verdict.PASSING
            elif re.search(_FINAL, str(refusal)):
                refusal.verdict = Verdict.FINAL
            raise


def queue_for(folder: Path, record: Path, scheduler: str | None = None) -> Queue:
    """By default, that of the scheduler which the folder's jobs last went to."""
    if scheduler is None:
        scheduler = (folder / _CHOSEN).read_text() if (folder / _CHOSEN).exists() else "slurm"
    kind = QUEUES.get(scheduler, QUEUES["slurm"])
    return pkgutil.resolve_name(f"{__package__}.{kind}")(folder, record)


@cache
def of_jobqueue(name: str) -> Any:
    """Its import would have Ctrl-C end the process with status 0, and fails in any other thread."""
    from unittest.mock import patch

    with patch("signal.signal"):
        return pkgutil.resolve_name(f"dask_jobqueue.{name}")


def quoted(value: str | None) -> str | None:
    """For a directive, where nothing is expanded. dask-jobqueue quotes nothing."""
    if value is None or re.fullmatch(r"[\w@%:,./+-]+", value):
        return value
    return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
