"""`status`."""

import logging
import os
import shutil
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ..cluster.logs import DRIVER_LOG, tail
from ..cluster.slurm.commands import Job, queue
from ..errors import ClusterError
from ..search.source import Counts, Row
from ..store.folder import Folder, Plan
from ..store.lock import running_driver

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Status:
    """Of the runs that the latest command asked for."""

    command: str | None
    state: Literal["queued", "running", "finished", "stopped"]
    total: int
    done: int  # without failing
    failed: int
    left: int
    unconverged: int
    seconds_left: float | None  # at the pace so far
    driver: str | None
    jobs: list[Job]  # those that SLURM still lists
    log: str | None  # the end of a submitted driver's log, if it stopped short


def status(results: str | os.PathLike[str]) -> Status:
    folder = Folder.existing(results)
    jobs = []
    if folder.used_slurm() and shutil.which("squeue"):
        try:
            jobs = queue(folder.path)
        except ClusterError as error:
            _log.warning(f"Cannot list the jobs: {error}")
    driver, stored = running_driver(folder), folder.run_rows()
    queued = any(job.role == "driver" and job.active for job in jobs)
    plans = list(folder.plans().values())
    counts = plan_counts(plans[-1], stored) if plans else Counts(0, 0, 0, 0)
    left, seconds_left = max(0, counts.total - counts.done - counts.failed), None
    if driver and len(stored) > driver.finished_before:
        pace = (time.time() - driver.started) / (len(stored) - driver.finished_before)
        seconds_left = round(left * pace, 1)
    stopped = not driver and not queued and bool(left or not plans)
    return Status(
        command=plans[-1].command if plans else None,
        state="running" if driver else "stopped" if stopped else "queued" if queued else "finished",
        total=counts.total,
        done=counts.done,
        failed=counts.failed,
        left=left,
        unconverged=counts.unconverged,
        seconds_left=seconds_left,
        driver=str(driver) if driver else None,
        jobs=jobs,
        log=tail(folder.logs / DRIVER_LOG) or None if stopped else None,
    )


def plan_counts(plan: Plan, stored: Mapping[str, Row]) -> Counts:
    if plan.trials:
        return Counts(**plan.trials)
    rows = [stored[run_id] for run_id in plan.run_ids if run_id in stored]
    ok = [row for row in rows if row["status"] == "ok"]
    unconverged = sum(not row["converged"] for row in ok)
    return Counts(len(plan.run_ids), len(ok), len(rows) - len(ok), unconverged)
