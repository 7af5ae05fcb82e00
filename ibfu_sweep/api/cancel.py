"""`cancel`."""

import os
import time
from contextlib import suppress

from ..batch.commands import Refused
from ..batch.job import ROLES, Job
from ..cluster.link import Link
from ..driver.placement import may_have_jobs, queue_of
from ..errors import ClusterError
from ..store.folder import Folder
from ..store.lock import request_cancel, running_driver

_PATIENCE_S, _QUEUE_S = 90, 30


def cancel(results: str | os.PathLike[str]) -> list[str]:
    """Stop a folder's driver and its batch jobs, and no others. Finished runs are kept.

    Args:
        results: A results folder, or its `Results`.

    Returns:
        A phrase for each thing that was stopped.

    Example:
        >>> ibfu_sweep.cancel("results/drop")  # nothing is running there
        []
    """
    folder, stopped = Folder.existing(results), []
    queue, jobs = queue_of(folder) if may_have_jobs(folder) else None, list[Job]()
    driver = running_driver(folder)
    if queue and driver:
        with suppress(Refused):  # only to name the jobs that the driver will cancel
            jobs += [job for job in queue.jobs() if job.active]
    # The driver is asked first, wherever it runs, so that it saves and replaces no worker.
    if driver:
        stopped.append(f"the driver ({driver})")
        request_cancel(folder)
        deadline = time.monotonic() + _PATIENCE_S
        while running_driver(folder) and time.monotonic() < deadline:
            time.sleep(0.5)
    if queue:
        request_cancel(folder)  # for a driver's job that starts later, should this fail
        try:
            jobs += queue.cancel_all(ROLES, _QUEUE_S)
        except Refused as refusal:
            raise ClusterError(
                f"{'the driver has stopped, but ' * bool(driver and not running_driver(folder))}"
                "jobs may be left in the queue. Any that start will end at once. To remove them, "
                f"run this again later. {refusal}"
            ) from None
    if still := running_driver(folder):
        raise ClusterError(f"the driver ({still}) was asked to stop, and has not yet")
    Link(folder.link).remove()
    return stopped + list(dict.fromkeys(f"{job.role} job {job.id}" for job in jobs))
