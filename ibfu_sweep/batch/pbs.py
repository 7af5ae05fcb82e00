"""PBS Professional, OpenPBS and, with a `resource-spec` of its own, Torque."""

import getpass
import re
from collections.abc import Sequence
from typing import Any

from .job import ROLES, Job, Request, Role
from .queue import Queue, quoted

_STATES = {
    **dict.fromkeys("QWHT", "PENDING"),
    **dict.fromkeys("SU", "SUSPENDED"),
    **dict.fromkeys("FCX", "COMPLETED"),
    **{"R": "RUNNING", "E": "COMPLETING"},
}


class PbsQueue(Queue):
    scheduler, title, job_class, lister = "pbs", "PBS", "pbs:PBSJob", "qselect"
    job_id = "${PBS_JOBID%%.*}"
    passing = r"(?i)cannot connect|would exceed|Maximum number of jobs|Queue is not enabled"
    gone = r"Unknown Job Id|Job has finished"

    def arguments(self, request: Request) -> dict[str, Any]:
        import dask  # which is slow to import

        memory = f":mem={request.whole_memory_mib}mb" * bool(request.whole_memory_mib)
        chunk = f"select=1:ncpus={request.cores}:mpiprocs={request.cores}{memory}"
        # A site that has no chunks says how to ask.
        site = dask.config.get("jobqueue.pbs.resource-spec", None)
        return {
            "queue": quoted(request.partition),
            "account": quoted(request.account),
            "walltime": request.clock,
            "resource_spec": site or chunk,
            "job_extra_directives": ["-V", "-r n", "-j oe", "-o /dev/null", *request.directives],
        }

    def jobs(self, roles: Sequence[Role] = ROLES) -> list[Job]:
        found = []
        for role in roles:
            selected = self.call(
                ["qselect", "-u", getpass.getuser(), "-N", self.name(role)]
            ).split()
            # A long value goes on after a tab.
            listed = self._in_full(selected).replace("\n\t", "") if selected else ""
            for block in listed.split("Job Id:")[1:]:
                values = dict(re.findall(r"^ +(\S+) = (.*)$", block, re.MULTILINE))
                letter, comment = values["job_state"], values.get("comment", "")
                stuck = letter == "H" or comment.startswith("Can Never Run")
                reason = (comment or "it is held") if stuck else None
                node = values.get("exec_host", "").partition("/")[0] or None
                job_id = block.split()[0].partition(".")[0]
                found.append(Job(job_id, role, _STATES.get(letter, "PENDING"), reason, node))
        return found

    def never_starts(self, job: Job, script: str) -> bool:
        return bool(re.search("Can Never Run|too many failed attempts", job.reason or ""))

    def _in_full(self, ids: list[str]) -> str:
        """If one of them has just ended, qstat fails for all."""
        return self.call(["qstat", "-f", *ids]) or "".join(
            self.call(["qstat", "-f", each]) for each in ids
        )
