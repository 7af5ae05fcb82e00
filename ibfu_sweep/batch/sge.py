"""Grid Engine, in its Sun, Son of Grid Engine and Altair forms."""

import getpass
import math
import re
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

from . import commands
from .commands import Refused
from .job import BROKEN, ROLES, UNEXPLAINED, Job, Request, Role
from .queue import Queue, quoted
from .slurm_states import Verdict

# The first that a job's letters have decides.
_STATES = {"d": "COMPLETING", "E": BROKEN, "q": "PENDING", **dict.fromkeys("sST", "SUSPENDED")}


class SgeQueue(Queue):
    scheduler, title, job_class, lister = "sge", "Grid Engine", "sge:SGEJob", "qstat"
    job_id = "$JOB_ID"
    passing = r"unable to (contact|send message to) qmaster|commlib error|jobs are allowed per"
    gone = r"do(es)? not exist|^\d+$|already in deletion|has (deleted|registered the) job"

    def arguments(self, request: Request) -> dict[str, Any]:
        import dask  # which is slow to import

        own = ["-S /bin/bash", "-V", "-r n", "-o /dev/null"]
        if request.cores > 1 and not any("-pe" in each.split() for each in request.directives):
            own.append(f"-pe {quoted(request.parallel_environment)} {request.cores}")
        # Sites differ in the name of memory, so theirs goes first. It is counted for each slot.
        memory = request.whole_memory_mib
        usual = memory and f"mem_free={math.ceil(memory / request.cores)}M"
        return {
            "queue": quoted(request.partition),
            "project": quoted(request.account),
            "walltime": request.clock,
            "resource_spec": dask.config.get("jobqueue.sge.resource-spec", None) or usual,
            "job_extra_directives": [*own, *request.directives],
        }

    def jobs(self, roles: Sequence[Role] = ROLES) -> list[Job]:
        names, found = {self.name(role): role for role in roles}, []
        text = self.call(["qstat", "-xml", "-u", getpass.getuser()])
        try:
            listed = ElementTree.fromstring(text)
        except ElementTree.ParseError:
            raise Refused(f"qstat printed no list of jobs: {text[:200]}", Verdict.PASSING) from None
        for entry in listed.iter("job_list"):
            if role := names.get(entry.findtext("JB_name", "")):
                job_id, letters = entry.findtext("JB_job_number", ""), entry.findtext("state", "")
                state = next((v for k, v in _STATES.items() if k in letters), "RUNNING")
                reason = "it is held" if "h" in letters else UNEXPLAINED
                reason = self._fault(job_id) if state == BROKEN else reason
                node = entry.findtext("queue_name", "").partition("@")[2] or None
                waits = state in ("PENDING", BROKEN)
                found.append(Job(job_id, role, state, reason if waits else None, node))
        return found

    def never_starts(self, job: Job, script: str) -> bool:
        """Whether no queue would take it, even with the cluster empty."""
        # Free memory is a load, which this check cannot see.
        asked = re.sub(r"(?m)^#\$ -l mem_free=\w+\n", "", script)
        try:
            commands.call(["qsub", "-w", "v"], asked)
        except Refused as refusal:
            return "no suitable queues" in str(refusal)
        return False

    def _fault(self, job_id: str) -> str:
        found = re.search(r"error reason.*?:\s+(.*)", self.call(["qstat", "-j", job_id]))
        return found[1] if found else "Grid Engine gives no reason"
