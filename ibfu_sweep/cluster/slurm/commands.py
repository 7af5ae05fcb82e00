"""Calls to SLURM's commands, each with a time limit. None needs accounting."""

import os
import subprocess

from ...errors import ClusterError
from . import options
from .states import Verdict, of_refusal

_TIMEOUT_S = 30


class Refused(ClusterError):
    def __init__(self, message: str, verdict: Verdict | None = None) -> None:
        super().__init__(message)
        self.verdict = verdict or of_refusal(message)


def hostnames(nodelist: str) -> list[str]:
    return call(["scontrol", "show", "hostnames", nodelist]).split()


def call(command: list[str], text: str = "", variables: dict[str, str] | None = None) -> str:
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(text),
            capture_output=True,
            env=options.environment() | (variables or {}),
            timeout=_TIMEOUT_S,
            start_new_session=True,  # out of the way of Ctrl-C, which the driver handles
            check=False,
        )
    except (FileNotFoundError, PermissionError) as error:
        raise Refused(
            f"cannot run {command[0]} here ({error.strerror}). Is this a SLURM cluster?",
            Verdict.FINAL,
        ) from None
    except subprocess.TimeoutExpired as error:
        said = (error.stderr or b"").decode(errors="replace").strip()
        message = f"{command[0]} timed out after {_TIMEOUT_S} s. {said}".strip()
        raise Refused(message, Verdict.PASSING) from None
    if done.returncode:
        said = (done.stderr or done.stdout).decode(errors="replace").strip()
        raise Refused(f"{command[0]} refused:\n{said}")
    return done.stdout.decode(errors="replace")
