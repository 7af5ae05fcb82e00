"""`status`."""

import logging
import os
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..batch.job import Job
from ..batch.slurm_states import Verdict
from ..cluster.logs import DRIVER_LOG, driver_log_size, tail
from ..cluster.queued.driver_job import why_silent
from ..driver.placement import may_have_jobs, queue_of
from ..errors import ClusterError
from ..search.source import Counts
from ..store.damage import damaged, described, is_lost
from ..store.files import read_json
from ..store.folder import Folder, Plan
from ..store.lock import Driver, running_driver
from ..store.tables import KEYS

State = Literal["queued", "running", "finished", "stopped"]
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
        problem: Why it makes no progress, if it does not and the cause is known. That may be a
            damaged file.

    Example:
        >>> found = ibfu_sweep.status("results/drop")
        >>> found.done, found.left
        (1, 0)
    """

    command: str | None
    state: State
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
    driver, listed = running_driver(folder), _listed(folder)
    own = next((job for job in reversed(listed or []) if job.role == "driver"), None)
    faults = {} if driver else damaged(folder)
    plan, counts = _counted(folder, faults)
    left = max(0, counts.total - counts.done - counts.failed)
    state = _state(bool(driver), own, unfinished=bool(left or faults or not plan.command))
    silent = not faults and read_json(folder.restarts_path).get("logged") == driver_log_size(
        folder.logs
    )
    problem = driver.stalled if driver else described(folder, faults) or None
    if own and own.verdict is Verdict.FINAL:
        problem = f"the driver's {own} will never start: {own.reason}. Change the profile"
    elif (
        state == "stopped" and silent and listed is not None and (not own or own.state == "FAILED")
    ):
        problem = why_silent(own, folder.path)
    return Status(
        command=plan.command or None,
        state=state,
        **counts._asdict(),
        left=left,
        seconds_left=_seconds_left(driver, folder, left),
        driver=str(driver) if driver else None,
        jobs=listed or [],
        log=tail(folder.logs / DRIVER_LOG) or None if state == "stopped" and not silent else None,
        problem=problem,
    )


def _listed(folder: Folder) -> list[Job] | None:
    try:
        return queue_of(folder).jobs() if may_have_jobs(folder) else None
    except ClusterError as error:
        _log.warning(f"Cannot list the jobs: {error}")
        return None


def _counted(folder: Folder, faults: Collection[Path]) -> tuple[Plan, Counts]:
    """The latest plan. No run is done whose results are damaged."""
    plans = {} if folder.plans_path in faults else folder.every_plan()
    plan, store = next(reversed(plans.values()), Plan("", [], {})), folder.simulations
    total = plan.trials["total"] if plan.trials else len(plan.run_ids)
    if plan.command == "simulate":
        statuses = {} if {store.table_path, store.schedule_path} & {*faults} else store.statuses()
        ended = [status for run, status in statuses.items() if run <= total]
        return plan, Counts(total, ended.count("ok"), ended.count("failed"))
    if any(folder.table_path(name) in faults for name in ["runs", *KEYS]):
        return plan, Counts(total)
    stored = folder.run_rows()
    rows = [stored[key] for key in plan.run_ids if key in stored and not is_lost(stored[key])]
    return plan, Counts(**plan.trials) if plan.trials else Counts(total).including(rows)


def _state(held: bool, own: Job | None, unfinished: bool) -> State:
    if held or (own and own.state == "RUNNING" and not unfinished):  # then it writes the report
        return "running"
    if own and own.active:
        return "queued"
    return "stopped" if unfinished else "finished"


def _seconds_left(driver: Driver | None, folder: Folder, left: int) -> float | None:
    if not driver or driver.stalled or (done := folder.finished() - driver.finished_before) <= 0:
        return None
    return round(left * (time.time() - driver.started) / done, 1)
