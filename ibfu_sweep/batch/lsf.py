"""IBM Spectrum LSF, from version 10."""

import math
from collections.abc import Sequence
from typing import Any

from .job import ROLES, Job, Request, Role
from .queue import Queue, quoted

_STATES = {
    **dict.fromkeys(["USUSP", "SSUSP"], "SUSPENDED"),
    **dict.fromkeys(["RUN", "UNKWN"], "RUNNING"),
    **{"DONE": "COMPLETED", "EXIT": "FAILED", "ZOMBI": "NODE_FAIL"},
}
_COLUMNS = "jobid stat first_host delimiter='|'"


class LsfQueue(Queue):
    scheduler, title, job_class, lister = "lsf", "LSF", "lsf:LSFJob", "bjobs"
    job_id = "$LSB_JOBID"
    passing = r"LSF is down|not responding|threshold reached|Queue has been closed"
    gone = r"is not found|No (\w+ )?job found|already finished|is being terminated"

    def arguments(self, request: Request) -> dict[str, Any]:
        minutes = math.ceil(request.walltime_s / 60)
        return {
            "queue": quoted(request.partition),
            "project": request.account and request.account.replace('"', '\\"'),
            "walltime": f"{minutes // 60:02}:{minutes % 60:02}",
            "ncpus": request.cores,
            "use_stdin": False,  # `commands.start` sees to it, and keeps what bsub says
            "job_extra_directives": ["-rn", "-o /dev/null", *request.directives],
            "job_directives_skip": self.skipped(*["#BSUB -M "] * (not request.whole_memory_mib)),
        }

    def jobs(self, roles: Sequence[Role] = ROLES) -> list[Job]:
        found = []
        for role in roles:
            listed = self.call(["bjobs", "-a", "-noheader", "-o", _COLUMNS, "-J", self.name(role)])
            for job_id, state, node in (k.split("|") for k in listed.splitlines() if "|" in k):
                reason = "it is held" if state == "PSUSP" else None
                where = None if node.strip() == "-" else node.strip()
                found.append(Job(job_id, role, _STATES.get(state, "PENDING"), reason, where))
        return found
