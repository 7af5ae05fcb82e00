"""Calls to SLURM's commands. None needs accounting."""

import hashlib
import os
import re
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ...errors import ClusterError

Role = Literal["driver", "worker"]

_TIMEOUT_S = 20
_ENDED = {
    *["BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"],
    *["NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"],
}
# A parent job's variables leak into its children, and the others override options.
_HARMFUL = ("SLURM_", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_")
_NEEDED = {"SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_CLUSTERS"}
# DistinctInputs use these as defaults, so they stand unless the script says otherwise.
_DEFAULTS = ("account", "partition", "qos", "reservation")
_PASSING = re.compile(
    r"SubmitJob|temporarily|timed out|Unable to contact|Zero Bytes|job queue is full", re.IGNORECASE
)


class NotNow(ClusterError):
    """A limit on submissions, or a controller that is busy."""


@dataclass(frozen=True)
class Job:
    id: str
    role: Role
    state: str  # SLURM's name for it
    reason: str | None  # why it is pending

    @property
    def active(self) -> bool:
        return self.state not in _ENDED


def job_name(folder: Path, role: Role) -> str:
    """A folder's jobs are known by name, so none is missed however abruptly a driver ended."""
    return f"ibfu-{role}-{hashlib.sha256(bytes(folder.resolve())).hexdigest()[:10]}"


def passes_with_time(message: str) -> bool:
    """Whether sbatch's refusal is one to wait out."""
    # The policy message is the same for every limit. A line above it names which, if any does.
    unnamed = "job submit limit" in message and not re.search(r"\b(QOS|Assoc|Max)[A-Z]", message)
    return unnamed or bool(_PASSING.search(message))


def sbatch(script: str) -> str:
    """Submit a script, and return the job's id."""
    defaults = {
        name: os.environ[name]
        for option in _DEFAULTS
        if (name := f"SBATCH_{option.upper()}") in os.environ
        and f"#SBATCH --{option}" not in script
    }
    try:
        printed = _call(["sbatch", "--parsable"], script, defaults)
    except ClusterError as error:
        if passes_with_time(str(error)):
            raise NotNow(str(error)) from None
        raise
    # Some sites print a banner first.
    if not (found := re.findall(r"^(\d+)(?:;\S+)?$", printed, re.MULTILINE)):
        raise ClusterError(f"sbatch gave no job id. It printed: {printed.strip()}")
    return found[-1]


def queue(folder: Path, roles: Sequence[Role] = ("driver", "worker")) -> list[Job]:
    """The folder's jobs, with those that ended lately."""
    names = {job_name(folder, role): role for role in roles}
    options = ["--noheader", "--all", "--states=all", "--format=%i|%j|%T|%r", "--sort=i"]
    printed = _call(["squeue", *options, f"--user={os.getuid()}", f"--name={','.join(names)}"])
    rows = [line.strip().split("|", 3) for line in printed.splitlines()]
    return [
        Job(row[0], names[row[1]], row[2], row[3] if row[2] == "PENDING" else None)
        for row in rows
        if len(row) == 4 and row[1] in names
    ]


def cancel(ids: Sequence[str]) -> None:
    if ids:
        _call(["scancel", "--quiet", *ids])


def cancel_all(folder: Path, roles: Sequence[Role], wait_s: float) -> list[Job]:
    """Cancel the folder's jobs, wait a while for them to end, and return them."""
    cancelled: dict[str, Job] = {}
    deadline, pause = time.monotonic() + wait_s, 0.3
    while jobs := [job for job in queue(folder, roles) if job.active]:
        # A job that is being requeued may shrug off the first request.
        cancel([job.id for job in jobs if job.id not in cancelled or job.state == "PENDING"])
        cancelled = {job.id: job for job in jobs} | cancelled
        if time.monotonic() > deadline:
            break
        time.sleep(pause)
        pause *= 1.5
    return list(cancelled.values())


def requeue(job_id: str) -> None:
    _call(["scontrol", "requeue", job_id])


def hostnames(nodelist: str) -> list[str]:
    return _call(["scontrol", "show", "hostnames", nodelist]).split()


def _call(command: list[str], text: str = "", extra: dict[str, str] | None = None) -> str:
    environment = {
        name: value
        for name, value in os.environ.items()
        if name in _NEEDED or not name.startswith(_HARMFUL)
    }
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(text),
            capture_output=True,
            env=environment | (extra or {}),
            timeout=_TIMEOUT_S,
            start_new_session=True,  # out of the way of Ctrl-C, which the driver handles
            check=False,
        )
    except FileNotFoundError:
        raise ClusterError(f"there is no {command[0]} here. Run this on a SLURM cluster") from None
    except subprocess.TimeoutExpired as error:
        said = (error.stderr or b"").decode(errors="replace").strip()
        raise NotNow(f"{command[0]} timed out after {_TIMEOUT_S} s. {said}".strip()) from None
    if done.returncode:
        said = (done.stderr or done.stdout).decode(errors="replace").strip()
        raise ClusterError(f"{command[0]} refused:\n{said}")
    return done.stdout.decode(errors="replace")
