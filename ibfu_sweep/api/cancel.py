"""`cancel`."""

import os
import time

from ..cluster.link import Link
from ..cluster.slurm import commands
from ..errors import ClusterError
from ..store.folder import Folder
from ..store.lock import request_cancel, running_driver

_PATIENCE_S = 90


def cancel(results: str | os.PathLike[str]) -> list[str]:
    """Stop a folder's driver and its SLURM jobs, and no others. Finished runs are kept.

    Args:
        results: A results folder, or its `Results`.

    Returns:
        A phrase for each thing that was stopped.

    Example:
        >>> ibfu_sweep.cancel("results/drop")  # nothing is running there
        []
    """
    folder, stopped = Folder.existing(results), []
    on_slurm = folder.used_slurm()
    jobs = [job for job in commands.queue(folder.path) if job.active] if on_slurm else []
    # The driver is asked first, wherever it runs, so that it saves and replaces no worker.
    if driver := running_driver(folder):
        stopped.append(f"the driver ({driver})")
        request_cancel(folder)
        deadline = time.monotonic() + _PATIENCE_S
        while running_driver(folder) and time.monotonic() < deadline:
            time.sleep(0.5)
    if on_slurm:
        jobs += commands.cancel_all(folder.path, ["driver", "worker"], _PATIENCE_S)
    if still := running_driver(folder):
        raise ClusterError(f"the driver ({still}) was asked to stop, and has not yet")
    Link(folder.link).remove()
    return stopped + list(dict.fromkeys(f"{job.role} job {job.id}" for job in jobs))
