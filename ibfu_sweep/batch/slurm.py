"""SLURM, on whichever of a site's clusters the jobs were sent to. Nothing needs accounting."""

import os
import shlex
from collections.abc import Collection, Sequence
from typing import Any

from . import commands
from . import slurm_options as options
from .commands import Refused
from .job import ROLES, Job, Request, Role, log_name
from .queue import Queue, quoted
from .slurm_states import Verdict, confirms


class SlurmQueue(Queue):
    scheduler, title, job_class, lister = "slurm", "SLURM", "slurm:SLURMJob", "squeue"

    def arguments(self, request: Request) -> dict[str, Any]:
        # sbatch reads a log's path as a pattern, in which % is special.
        log = f"{str(request.logs).replace('%', '%%')}/{log_name(request.role, '%j')}"
        own = [f"--output={quoted(log)}", *["--nodes=1"] * (request.parts is None)]
        own += [f"--ntasks={request.parts}"] * (request.parts is not None)
        own += [f"--mem-per-cpu={request.memory_per_core_mib}M"] * bool(request.memory_per_core_mib)
        own += [f"--qos={quoted(request.qos)}"] * bool(request.qos)
        if request.role == "driver":
            own += ["--open-mode=append", f"--signal=B:USR1@{request.warning_s}", "--requeue"]
        else:
            own += ["--no-requeue"]  # the driver replaces it
        skipped = ["#SBATCH --mem="] * (not request.memory_mib)
        return {
            "queue": quoted(request.partition),
            "account": quoted(request.account),
            "walltime": request.clock,
            "job_cpu": request.cores,
            "job_mem": f"{request.memory_mib}M",
            "job_extra_directives": own,
            "job_directives_skip": self.skipped(*skipped, *["#SBATCH -n "] * bool(request.parts)),
        }

    def script(self, request: Request) -> str:
        """A directive of the user's takes the place of any that sbatch would refuse beside it."""
        job, theirs = self.described(request), options.settled(options.parse(request.directives))
        header = [
            line
            for line in job.job_header.splitlines()
            if not theirs & options.of_script(line).keys()
        ]
        header += [f"#SBATCH {each}" for each in request.directives]
        # The workers' jobs need these too, and a site may start every job with no environment.
        passed_on = sorted(options.site_defaults(()).items()) if request.role == "driver" else []
        exports = [f"export {name}={shlex.quote(value)}" for name, value in passed_on]
        return "\n".join([job.shebang, *header, "", *exports, *request.commands, ""])

    def submit(self, role: Role, script: str, avoid: Collection[str] = ()) -> Job:
        self._forget_others()
        given, job = options.of_script(script), self._blank()
        variables = options.environment() | options.site_defaults(given)
        excluded = ",".join(filter(None, [given.get("exclude"), *sorted(avoid)]))
        flags = ["--parsable", *[f"--exclude={excluded}"] * bool(avoid)]
        asked = given.get("clusters") or variables.get("SBATCH_CLUSTERS")
        job.job_id_regexp = r"(?ms).*^(?P<job_id>\d+(;\S+)?)$"  # some sites print a banner first
        try:
            job_id, _, cluster = commands.start(job, script, flags, variables).partition(";")
        except Refused as refusal:
            if refusal.verdict is Verdict.PASSING:  # it may have gone through
                self._note((asked or os.environ.get("SLURM_CLUSTERS", "")).split(","))
            raise
        self._note([cluster])
        return Job(job_id, role, "PENDING", "None", cluster=cluster or None)

    def never_starts(self, job: Job, script: str) -> bool:
        variables = options.environment() | options.site_defaults(options.of_script(script))
        try:
            commands.call(["sbatch", "--test-only"], script, variables)
        except Refused as refusal:
            return confirms(str(refusal), job.reason or "")
        return False

    def jobs(self, roles: Sequence[Role] = ROLES) -> list[Job]:
        names = {self.name(role): role for role in roles}
        command = ["squeue", "--noheader", "--all", "--states=all", "--format=%i|%j|%T|%N|%r"]
        command += ["--sort=i", f"--user={os.getuid()}", f"--name={','.join(names)}"]
        found: list[Job] = []
        for cluster in sorted(self._clusters() or {""}, reverse=True):
            # The default cluster comes last, and may have been listed under its name.
            listed = set() if cluster else {job.id for job in found}
            for line in self.call(command + _on(cluster)).splitlines():
                if len(row := line.strip().split("|", 4)) == 5 and row[1] in names:
                    job_id, name, state, nodes, reason = row
                    why = reason if state == "PENDING" else None
                    job = Job(job_id, names[name], state, why, nodes or None, cluster or None)
                    found += [job] * (job_id not in listed)
        return found

    def cancel(self, jobs: Collection[Job]) -> None:
        for cluster in {job.cluster for job in jobs}:
            ids = [job.id for job in jobs if job.cluster == cluster]
            self.call(["scancel", "--quiet", *_on(cluster), *ids])

    def own_job(self) -> tuple[str | None, str | None]:
        return os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_JOB_NAME")

    def on_a_node(self) -> bool:
        return "SLURMD_NODENAME" in os.environ  # which the shell of salloc lacks

    def requeue_own_job(self) -> None:
        cluster = os.environ.get("SLURM_CLUSTER_NAME", "")
        where = _on(cluster) if cluster in self._clusters() else []
        self.call(["scontrol", *where, "requeue", os.environ["SLURM_JOB_ID"]])

    def call(self, command: list[str]) -> str:
        return commands.call(command, environment=options.environment())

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
