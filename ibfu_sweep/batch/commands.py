"""Calls to a scheduler's commands, each with a time limit."""

import asyncio
import os
import re
import shlex
import subprocess
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ..errors import ClusterError
from .slurm_states import Verdict, of_refusal

_TIMEOUT_S = 30
_TIMED_OUT, _NOT_RUN = (124, 137), (126, 127)  # the statuses of `timeout`
_FAILURE = re.compile(r"Exit code: (-?\d+)\n.*?\nstdout:\n(.*)\nstderr:\n(.*)", re.DOTALL)


class Refused(ClusterError):
    def __init__(self, message: str, verdict: Verdict | None = None) -> None:
        super().__init__(message)
        self.verdict = verdict or of_refusal(message)


def call(command: list[str], text: str = "", environment: Mapping[str, str] | None = None) -> str:
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(text),
            capture_output=True,
            env=environment,
            timeout=_TIMEOUT_S,
            start_new_session=True,  # out of the way of Ctrl-C, which the driver handles
            check=False,
        )
    except (FileNotFoundError, PermissionError):
        raise _refusal(command[0], _NOT_RUN[0], "") from None
    except subprocess.TimeoutExpired as error:
        said = (error.stderr or b"").decode(errors="replace")
        raise _refusal(command[0], _TIMED_OUT[0], said) from None
    if done.returncode:
        raise _refusal(command[0], 1, (done.stderr or done.stdout).decode(errors="replace"))
    return done.stdout.decode(errors="replace")


def start(job: Any, script: str, options: list[str], environment: Mapping[str, str]) -> str:
    """Have dask-jobqueue submit the script, and give the job's id.

    Its own call has no time limit and passes on every variable, so its command is wrapped. The
    script goes on standard input, since only there does LSF read its directives.
    """
    command = [*shlex.split(job.submit_command), *options]
    changes = [f"--unset={name}" for name in os.environ if name not in environment]
    changes += [f"{k}={v}" for k, v in environment.items() if os.environ.get(k) != v]
    limited = ["timeout", "--kill-after=5", str(_TIMEOUT_S), "env", *changes, *command]
    job.submit_command = shlex.join(["sh", "-c", f'exec {shlex.join(limited)} <"$0"'])
    job.job_script = lambda: script
    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own has an event loop already
            thread.submit(asyncio.run, job.start()).result()
    except RuntimeError as error:
        status, out, errors = (_FAILURE.findall(str(error)) or [("1", "", str(error))])[0]
        raise _refusal(command[0], int(status), errors.strip() or out) from None
    except (OSError, ValueError) as error:
        said = str(error).rpartition("output is:")[2].strip()
        raise Refused(f"{command[0]} gave no job id: {said}", Verdict.FINAL) from None
    return job.job_id


def _refusal(program: str, status: int, said: str) -> Refused:
    if status in _NOT_RUN:
        message = f"cannot run {program} here. Is the profile's `scheduler` this cluster's?"
        return Refused(message, Verdict.FINAL)
    if status in _TIMED_OUT:
        return Refused(f"{program} timed out after {_TIMEOUT_S} s. {said}".strip(), Verdict.PASSING)
    return Refused(f"{program} refused:\n{said.strip()}")
