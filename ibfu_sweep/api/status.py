"""`status`."""

import logging
import os
import time
from dataclasses import dataclass
from typing import Literal

from ..cluster.logs import DRIVER_LOG, tail
from ..cluster.slurm.commands import Job, queue
from ..errors import ClusterError
from ..search.source import Counts
from ..store.folder import Folder, Plan
from ..store.lock import running_driver

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Status:
    """How far the latest command has come, as `status` returns it.

    Attributes:
        command: Such as "sweep". None if nothing was planned.
        state: "stopped" means that runs are left, and that nothing is doing them.
        total: The runs that it asked for.
        done: Those that ended without failing.
        failed: Those that failed.
        left: Those still to do.
        unconverged: Those that are done, and did not converge.
        seconds_left: At the pace so far. None unless it is running.
        driver: The process that holds the folder, if any.
        jobs: Those that SLURM still lists.
        log: The end of a submitted driver's log, if it stopped short.

    Example:
        >>> found = ibfu_sweep.status("results/drop")
        >>> found.done, found.left
        (1, 0)
    """

    command: str | None
    state: Literal["queued", "running", "finished", "stopped"]
    total: int
    done: int
    failed: int
    left: int
    unconverged: int
    seconds_left: float | None
    driver: str | None
    jobs: list[Job]
    log: str | None


def status(results: str | os.PathLike[str]) -> Status:
    """Count the runs done, failed and left, and list the jobs. It is safe while a driver runs.

    Args:
        results: A results folder, or its `Results`.

    Returns:
        The state and the counts, for the latest command.

    Example:
        >>> ibfu_sweep.status("results/drop").state
        'finished'
    """
    folder = Folder.existing(results)
    jobs = []
    if folder.used_slurm():
        try:
            jobs = queue(folder.path)
        except ClusterError as error:
            _log.warning(f"Cannot list the jobs: {error}")
    driver, stored = running_driver(folder), folder.run_rows()
    queued = any(job.role == "driver" and job.active for job in jobs)
    plan = next(reversed(folder.plans().values()), Plan("", [], {}))
    rows = [stored[run_id] for run_id in plan.run_ids if run_id in stored]
    counts = Counts(**plan.trials) if plan.trials else Counts(len(plan.run_ids)).including(rows)
    left, seconds_left = max(0, counts.total - counts.done - counts.failed), None
    if driver and len(stored) > driver.finished_before:
        pace = (time.time() - driver.started) / (len(stored) - driver.finished_before)
        seconds_left = round(left * pace, 1)
    stopped = not driver and not queued and bool(left or not plan.command)
    return Status(
        command=plan.command or None,
        state="running" if driver else "stopped" if stopped else "queued" if queued else "finished",
        **counts._asdict(),
        left=left,
        seconds_left=seconds_left,
        driver=str(driver) if driver else None,
        jobs=jobs,
        log=tail(folder.logs / DRIVER_LOG) or None if stopped else None,
    )
