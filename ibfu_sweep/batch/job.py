"""A job as it is asked for, and as a queue lists it. States take SLURM's names everywhere."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from .slurm_states import Verdict, of_reason

Role = Literal["driver", "worker"]
ROLES: tuple[Role, ...] = ("driver", "worker")

ENDED = {"BOOT_FAIL", "COMPLETED", "DEADLINE", "FAILED", "OUT_OF_MEMORY", "TIMEOUT"}
WITHDRAWN = {"CANCELLED", "NODE_FAIL", "PREEMPTED", "REVOKED"}  # ended from outside
UNDER_WAY = {"RUNNING", "SIGNALING", "RESIZING"}
BROKEN = "ERROR"  # it could not start, and stays in the queue until it is cancelled
UNEXPLAINED = "waiting for a queue"  # the reason, where a scheduler gives none unless it is asked


@dataclass(frozen=True)
class Request:
    role: Role
    logs: Path
    commands: Sequence[str]  # lines of shell, of which the last never returns
    walltime_s: int
    cores: int = 1
    parts: int | None = None  # of that many cores each, on any nodes. None: one, on one node
    memory_mib: int | None = None
    memory_per_core_mib: int | None = None
    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    parallel_environment: str = "smp"
    directives: Sequence[str] = ()
    warning_s: int = 0  # how long before its walltime the job gets SIGUSR1

    @property
    def whole_memory_mib(self) -> int | None:
        return self.memory_mib or (self.memory_per_core_mib or 0) * self.cores or None

    @property
    def clock(self) -> str:
        """The walltime, as HH:MM:SS."""
        minutes, seconds = divmod(self.walltime_s, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def log_name(role: Role, job_id: str) -> str:
    return "driver.log" if role == "driver" else f"worker-{job_id}.log"


@dataclass(frozen=True)
class Job:
    id: str
    role: Role
    state: str
    reason: str | None  # why it is pending
    nodes: str | None = None
    cluster: str | None = None  # if it was sent to one by name

    def __str__(self) -> str:
        place = "/".join(filter(None, [self.cluster, self.nodes]))
        return f"job {self.id}{f' on {place}' * bool(place)}"

    @property
    def active(self) -> bool:
        return self.state not in ENDED | WITHDRAWN

    @property
    def verdict(self) -> Verdict:
        """On its wait."""
        if self.state == BROKEN:
            return Verdict.FINAL
        return Verdict.QUEUED if self.reason is None else of_reason(self.reason)

    def among(self, jobs: Collection["Job"]) -> "Job | None":
        return next((j for j in jobs if (j.id, j.cluster) == (self.id, self.cluster)), None)
