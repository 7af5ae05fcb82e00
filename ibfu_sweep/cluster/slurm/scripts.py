"""Batch scripts. A profile's prologue is shell code. Everything else stays text."""

import math
import re
import shlex
from pathlib import Path

from ..children import WORKER_ARGUMENTS
from ..logs import DRIVER_LOG, job_log
from .context import SlurmContext
from .options import parse, settled, site_defaults
from .profile import Profile, mebibytes, seconds

_DRIVER_MEMORY = "4GB"
_LONGEST_WARNING_S = 300  # before the driver's walltime


def worker_script(slurm: SlurmContext, name: str) -> str:
    profile = slurm.profile
    options: dict[str, object] = {
        "job-name": slurm.queue.name("worker"),
        "output": _pattern(slurm.logs) + "/" + job_log("%j"),
        "partition": profile.partition,
        "time": profile.walltime,
        "nodes": 1,
        "ntasks": 1,
        "cpus-per-task": profile.cores,
        "mem": _size(profile.memory),
        "mem-per-cpu": _size(profile.memory_per_core),
        "no-requeue": True,  # the driver replaces it
    }
    return _script(profile, options, [], worker_command(slurm, name, profile.cores))


def worker_command(slurm: SlurmContext, name: str, cores: int) -> list[str]:
    slots = str(cores // slurm.width)
    return [*slurm.profile.interpreter(), *WORKER_ARGUMENTS, str(slurm.link), name, slots]


def driver_script(slurm: SlurmContext, arguments: list[str]) -> str:
    """It runs `python -m` with `arguments`."""
    profile, own = slurm.profile, slurm.profile.driver
    walltime = own.walltime or profile.walltime
    options: dict[str, object] = {
        "job-name": slurm.queue.name("driver"),
        "output": _pattern(slurm.logs / DRIVER_LOG),
        "open-mode": "append",
        "partition": own.partition or profile.partition,
        "time": walltime,
        "signal": f"B:USR1@{min(_LONGEST_WARNING_S, max(60, seconds(walltime)) // 4)}",
        "requeue": True,
    }
    if profile.mode == "allocation":
        each = profile.memory and f"{math.ceil(mebibytes(profile.memory) / profile.cores)}M"
        options |= {"ntasks": profile.jobs, "cpus-per-task": profile.cores}
        options["mem-per-cpu"] = _size(each or profile.memory_per_core)
    else:
        options |= {"nodes": 1, "ntasks": 1, "cpus-per-task": 1}
        if own.memory or profile.memory or profile.memory_per_core:
            flag = "mem-per-cpu" if profile.memory_per_core else "mem"
            options[flag] = _size(own.memory or _DRIVER_MEMORY)
    command = [*profile.interpreter(), "-P", "-m", *arguments]
    # The workers' jobs need these too, and a site may start every job with no environment.
    setup = [f"export {k}={shlex.quote(v)}" for k, v in sorted(site_defaults(()).items())]
    setup.append("trap '' USR1  # until the driver listens for it")
    return _script(profile, options, setup, command)


def header_alone(script: str) -> str:
    """A job that asks for the same, and does nothing."""
    return script.partition("\n\n")[0] + "\n\ntrue\n"


def _script(
    profile: Profile, options: dict[str, object], setup: list[str], command: list[str]
) -> str:
    options = options | {"account": profile.account, "qos": profile.qos}
    theirs = settled(parse(profile.directives))
    directives = [
        f"--{name}" if value is True else f"--{name}={_quoted(str(value))}"
        for name, value in options.items()
        if value is not None and name not in theirs
    ]
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH {each}" for each in directives + profile.directives),
        "",
        *setup,
        "set -e",
        *profile.prologue,
        f"exec {shlex.join(command)}",
    ]
    return "\n".join(lines) + "\n"


def _size(memory: str | None) -> str | None:
    return memory and f"{mebibytes(memory)}M"


def _pattern(path: Path) -> str:
    """sbatch reads a log's path as a pattern, in which % is special."""
    return str(path).replace("%", "%%")


def _quoted(value: str) -> str:
    """For sbatch's own parser, which expands nothing."""
    if re.fullmatch(r"[\w@%:,./+-]+", value):
        return value
    return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
