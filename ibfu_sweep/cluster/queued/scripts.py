"""What each job asks for, and does. A profile's prologue is shell code. All else stays text."""

import math
import shlex
from dataclasses import replace

from ...batch.job import Request, Role
from ..children import WORKER_ARGUMENTS
from ..profile import mebibytes, seconds
from .context import Site

_DRIVER_MEMORY = "4GB"
_LONGEST_WARNING_S = 300  # before the driver's walltime


def worker_command(site: Site, name: str, cores: int) -> list[str]:
    slots = str(cores // site.width)
    return [*site.profile.interpreter(), *WORKER_ARGUMENTS, str(site.link), name, slots]


def worker_script(site: Site, name: str | None) -> str:
    """With no name, of a job that asks for the same and does nothing."""
    command = worker_command(site, name, site.profile.cores) if name else None
    return site.queue.script(_request(site, "worker", command))


def driver_script(site: Site, arguments: list[str] | None) -> str:
    """It runs `python -m` with `arguments`, or without any does nothing."""
    profile, own = site.profile, site.profile.driver
    command = [*profile.interpreter(), "-P", "-m", *arguments] if arguments else None
    request, walltime_s = (
        _request(site, "driver", command),
        seconds(own.walltime or profile.walltime),
    )
    if profile.mode == "allocation":
        each = math.ceil((request.whole_memory_mib or 0) / profile.cores) or None
        request = replace(request, parts=profile.jobs, memory_mib=None, memory_per_core_mib=each)
    else:
        asks = own.memory or request.whole_memory_mib
        size = mebibytes(own.memory or _DRIVER_MEMORY) if asks else None
        whole, each = (None, size) if profile.memory_per_core else (size, None)
        request = replace(request, cores=1, memory_mib=whole, memory_per_core_mib=each)
    return site.queue.script(
        replace(
            request,
            commands=["trap '' USR1  # until the driver listens for it", *request.commands],
            partition=own.partition or profile.partition,
            walltime_s=walltime_s,
            warning_s=min(_LONGEST_WARNING_S, max(60, walltime_s) // 4),
        )
    )


def _request(site: Site, role: Role, command: list[str] | None) -> Request:
    profile, each = site.profile, site.profile.memory_per_core
    return Request(
        role,
        site.logs,
        ["set -e", *profile.prologue, f"exec {shlex.join(command)}"] if command else ["true"],
        seconds(profile.walltime),
        profile.cores,
        memory_mib=mebibytes(profile.memory) if profile.memory else None,
        memory_per_core_mib=mebibytes(each) if each else None,
        partition=profile.partition,
        account=profile.account,
        qos=profile.qos,
        parallel_environment=profile.parallel_environment,
        directives=profile.directives,
    )
