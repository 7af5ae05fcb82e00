"""A results folder's jobs in SLURM's queue, on whichever clusters they were sent to."""

import hashlib
import os
import re
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..backoff import Backoff
from . import options, states
from .commands import Refused, call
from .states import Verdict

Role = Literal["driver", "worker"]
ROLES: tuple[Role, ...] = ("driver", "worker")


@dataclass(frozen=True)
class Job:
    id: str
    role: Role
    state: str  # SLURM's name for it
    reason: str | None  # why it is pending
    nodes: str | None = None
    cluster: str | None = None  # if it was sent to one by name

    def __str__(self) -> str:
        place = "/".join(filter(None, [self.cluster, self.nodes]))
        return f"job {self.id}{f' on {place}' * bool(place)}"

    @property
    def active(self) -> bool:
        return self.state not in states.ENDED | states.WITHDRAWN

    @property
    def verdict(self) -> Verdict:
        """On its wait."""
        return Verdict.QUEUED if self.reason is None else states.of_reason(self.reason)

    def among(self, jobs: Collection["Job"]) -> "Job | None":
        return next((j for j in jobs if (j.id, j.cluster) == (self.id, self.cluster)), None)


@dataclass(frozen=True)
class Queue:
    folder: Path
    record: Path  # of the clusters, a line each. The site's default is an empty one.

    def name(self, role: Role) -> str:
        """Jobs are known by name, so none is missed however abruptly a driver ended."""
        return f"ibfu-{role}-{hashlib.sha256(bytes(self.folder.resolve())).hexdigest()[:10]}"

    def submit(self, role: Role, script: str, avoid: Collection[str] = ()) -> Job:
        given = options.of_script(script)
        variables = options.site_defaults(given)
        excluded = ",".join(filter(None, [given.get("exclude"), *sorted(avoid)]))
        command = ["sbatch", "--parsable", *[f"--exclude={excluded}"] * bool(avoid)]
        asked = given.get("clusters") or variables.get("SBATCH_CLUSTERS")
        try:
            printed = call(command, script, variables)
        except Refused as refusal:
            if refusal.verdict is Verdict.PASSING:  # it may have gone through
                self._note((asked or os.environ.get("SLURM_CLUSTERS", "")).split(","))
            raise
        # Some sites print a banner first.
        if not (found := re.findall(r"^(\d+)(?:;(\S+))?$", printed, re.MULTILINE)):
            raise Refused(f"sbatch gave no job id. It printed: {printed.strip()}", Verdict.FINAL)
        job_id, cluster = found[-1]
        self._note([cluster])
        return Job(job_id, role, "PENDING", "None", cluster=cluster or None)

    def never_starts(self, job: Job, script: str) -> bool:
        """A second opinion on a job whose reason is doubtful."""
        variables = options.site_defaults(options.of_script(script))
        try:
            call(["sbatch", "--test-only"], script, variables)
        except Refused as refusal:
            return states.confirms(str(refusal), job.reason or "")
        return False

    def jobs(self, roles: Sequence[Role] = ROLES) -> list[Job]:
        """With those that ended lately."""
        names = {self.name(role): role for role in roles}
        command = ["squeue", "--noheader", "--all", "--states=all", "--format=%i|%j|%T|%N|%r"]
        command += ["--sort=i", f"--user={os.getuid()}", f"--name={','.join(names)}"]
        found: list[Job] = []
        for cluster in sorted(self._clusters() or {""}, reverse=True):
            # The default cluster comes last, and may have been listed under its name.
            listed = set() if cluster else {job.id for job in found}
            for line in call(command + _on(cluster)).splitlines():
                if len(row := line.strip().split("|", 4)) == 5 and row[1] in names:
                    job_id, name, state, nodes, reason = row
                    why = reason if state == "PENDING" else None
                    job = Job(job_id, names[name], state, why, nodes or None, cluster or None)
                    found += [job] * (job_id not in listed)
        return found

    def cancel(self, jobs: Collection[Job]) -> None:
        for cluster in {job.cluster for job in jobs}:
            ids = [job.id for job in jobs if job.cluster == cluster]
            call(["scancel", "--quiet", *_on(cluster), *ids])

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

    def requeue_this_job(self) -> None:
        cluster = os.environ.get("SLURM_CLUSTER_NAME", "")
        where = _on(cluster) if cluster in self._clusters() else []
        call(["scontrol", *where, "requeue", os.environ["SLURM_JOB_ID"]])

    def _clusters(self) -> set[str]:
        try:
            return set(self.record.read_text().splitlines())
        except FileNotFoundError:
            return set()

    def _note(self, clusters: list[str]) -> None:
        if new := set(clusters) - self._clusters() - {"all"}:
            with self.record.open("a") as file:
                file.write("".join(f"{name}\n" for name in new))


def _on(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []
