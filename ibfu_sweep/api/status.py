"""`status`."""

import logging
import os
import time
from dataclasses import dataclass
from typing import Literal

from ..batch.job import Job
from ..batch.slurm_states import Verdict
from ..cluster.logs import DRIVER_LOG, driver_log_size, tail
from ..cluster.queued.driver_job import why_silent
from ..driver.placement import may_have_jobs, queue_of
from ..errors import ClusterError
from ..search.source import Counts
from ..store.files import read_json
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
        seconds_left: At the pace so far. None unless it is running, and making progress.
        driver: The process that holds the folder, if any.
        jobs: Those that the scheduler still lists.
        log: The end of a submitted driver's log, if it stopped short.
        problem: Why it makes no progress, if it does not and the cause is known.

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
    problem: str | None = None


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
    listed = None
    if may_have_jobs(folder):
        try:
            listed = queue_of(folder).jobs()
        except ClusterError as error:
            _log.warning(f"Cannot list the jobs: {error}")
    driver, stored = running_driver(folder), folder.run_rows()
    jobs = listed or []
    own = next((job for job in reversed(jobs) if job.role == "driver"), None)
    queued = bool(own and own.active)
    plan = next(reversed(folder.every_plan().values()), Plan("", [], {}))
    rows = [stored[run_id] for run_id in plan.run_ids if run_id in stored]
    counts = Counts(**plan.trials) if plan.trials else Counts(len(plan.run_ids)).including(rows)
    finished = folder.finished()
    if plan.command == "simulate":
        ended = [v for run, v in folder.simulations.statuses().items() if run <= counts.total]
        counts = Counts(counts.total, ended.count("ok"), ended.count("failed"))
    left, seconds_left = max(0, counts.total - counts.done - counts.failed), None
    if driver and not driver.stalled and finished > driver.finished_before:
        pace = (time.time() - driver.started) / (finished - driver.finished_before)
        seconds_left = round(left * pace, 1)
    stopped = not driver and not queued and bool(left or not plan.command)
    problem = driver.stalled if driver else None
    silent = read_json(folder.restarts_path).get("logged") == driver_log_size(folder.logs)
    if own and own.verdict is Verdict.FINAL:
        problem = f"the driver's {own} will never start: {own.reason}. Change the profile"
    elif stopped and silent and listed is not None and (own is None or own.state == "FAILED"):
        problem = why_silent(own, folder.path)
    running = driver or (own and own.state == "RUNNING" and not left)  # then it writes the report
    return Status(
        command=plan.command or None,
        state="running"
        if running
        else "stopped"
        if stopped
        else "queued"
        if queued
        else "finished",
        **counts._asdict(),
        left=left,
        seconds_left=seconds_left,
        driver=str(driver) if driver else None,
        jobs=jobs,
        log=tail(folder.logs / DRIVER_LOG) or None if stopped and not silent else None,
        problem=problem,
    )
