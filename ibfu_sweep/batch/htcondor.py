"""HTCondor, on a pool whose nodes share the results folder."""

import re
from collections.abc import Sequence
from typing import Any

from . import JOB_ID
from .job import BROKEN, ROLES, Job, Request, Role
from .queue import Queue, of_jobqueue

_STATES = {
    **{"1": "PENDING", "2": "RUNNING", "3": "CANCELLED", "4": "COMPLETED"},
    **{"5": BROKEN, "6": "COMPLETING", "7": "SUSPENDED"},
}
_BY_THE_USER = ("1", "15")  # the codes of holds that are no fault
_MIB_A_CORE = 2048  # unless the profile says. A job that asks for nothing is held to 128 in all.
_ELAPSED = "time() - JobCurrentStartDate"
_COLUMNS = ["ClusterId", "ProcId", "JobStatus", "RemoteHost", "HoldReasonCode", "HoldReason"]


class CondorQueue(Queue):
    scheduler, title, job_class, lister = "htcondor", "HTCondor", "htcondor:HTCondorJob", "condor_q"
    job_id = f"${JOB_ID}"
    passing = r"Failed to (connect|fetch ads)|Can't find address|schedd is not\s+running|MAX_JOBS"
    gone = r"not found|already marked for removal"

    def arguments(self, request: Request) -> dict[str, Any]:
        import dask  # which is slow to import

        own = {
            "getenv": "True",
            "environment": f'"{JOB_ID}=$(ClusterId).$(ProcId)"',
            "transfer_executable": "False",
            "periodic_remove": f"JobStatus == 2 && {_ELAPSED} > {request.walltime_s}",
        }
        own |= {"accounting_group": _literal(request.account)} if request.account else {}
        theirs = (each.partition("=") for each in request.directives)
        return {
            "disk": dask.config.get("jobqueue.htcondor.disk", None) or "1GB",
            "job_extra_directives": own | {key.strip(): value.strip() for key, _, value in theirs},
            "memory": (request.whole_memory_mib or request.cores * _MIB_A_CORE) << 20,
        }

    def script(self, request: Request) -> str:
        """A submit file has no room for lines of shell, so they are one string of bash's."""
        header = [f"{k} = {v}" for k, v in self.described(request).job_header_dict.items()]
        text = "\n".join(self.commands(request))
        escaped = re.sub(r"""[\\$'"\n\t]""", lambda found: f"\\x{ord(found[0]):02x}", text)
        arguments = of_jobqueue("htcondor:quote_arguments")(["-c", f"eval $'{escaped}'"])
        return "\n".join(
            [*header, f'Arguments = "{arguments}"', "Executable = /bin/bash", "Queue\n"]
        )

    def jobs(self, roles: Sequence[Role] = ROLES) -> list[Job]:
        found = []
        for role in roles:
            ours = f'JobBatchName == "{self.name(role)}"'
            listed = self.call(["condor_q", "-constraint", ours, "-autoformat:t", *_COLUMNS])
            for row in (line.split("\t", 5) for line in listed.splitlines() if "\t" in line):
                cluster, process, status, slot, code, why = row
                held = status == "5"
                state = "PENDING" if held and code in _BY_THE_USER else _STATES[status]
                node = None if slot == "undefined" else slot.rpartition("@")[2]
                found.append(Job(f"{cluster}.{process}", role, state, why if held else None, node))
        return found


def _literal(text: str) -> str:
    return text.replace("$", "$(DOLLAR)")
