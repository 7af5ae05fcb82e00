"""`submit`: the driver as a batch job, which outlives its walltime by queueing itself again."""

import logging
import shlex
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace

from ..batch.commands import Refused
from ..batch.job import UNEXPLAINED
from ..batch.slurm_states import Verdict
from ..cluster.logs import DRIVER_LOG, driver_log_size
from ..cluster.profile import ProfileLike, load_profile, seconds
from ..cluster.queued import driver_job
from ..cluster.queued.allocation import step_command
from ..cluster.queued.context import Site
from ..cluster.queued.scripts import driver_script, worker_script
from ..driver.driver import Out, results_folder, study_for
from ..driver.placement import place, queue_of
from ..errors import ClusterError, InputError, Interrupted, suggest
from ..search.design import Region
from ..search.source import Counts
from ..store.damage import is_lost
from ..store.files import read_json, write_json
from ..store.folder import Folder, Plan
from ..store.lock import cancel_requested
from ..store.writer import Writer, open_writer, require_same_problem
from ..study.schema import DEFAULT_TIMEOUT_S
from ..study.study import Study, StudyLike, as_study
from .check import seconds_per_run, workload
from .run import RUNS
from .simulate import checked_deck, holding, schedule_for

_COMMANDS = (*RUNS, "optimize", "simulate")
_FRUITLESS_WALLTIMES = 5  # in a row with no run finished, before the driver gives up
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Submission:
    """What was queued, or what would be, as `submit` returns it.

    Attributes:
        job_id: Of the driver's job. None after a dry run.
        out: The results folder.
        log: The file that the driver's job writes to.
        runs: How many are still to do.
        cpu_hours: Their cost, which only a dry run estimates, and not for "simulate".
        driver_script: The driver's batch script.
        worker_script: Each worker's. In an allocation, the command that starts it.

    Example:
        >>> sent = ibfu_sweep.submit("sweep", "drop", cluster={"cores": 16}, dry_run=True)
        >>> "#SBATCH --cpus-per-task=16" in sent.worker_script
        True
    """

    job_id: str | None
    out: str
    log: str
    runs: int
    cpu_hours: float | None
    driver_script: str
    worker_script: str


def submit(
    command: str,
    study: StudyLike,
    out: Out = None,
    *,
    cluster: ProfileLike,
    workers: int | None = None,
    retry_failed: bool = False,
    dry_run: bool = False,
    report: bool = False,
    runs: int | None = None,
    rounds: int = 1,
    accept_changes: bool = False,
) -> Submission:
    """Check the study, then queue a command as a batch job.

    The job works from copies of the study and the profile, so later edits do not reach it.

    Args:
        command: "fit", "cv", "sweep", "optimize" or "simulate".
        study: A study file or its folder, a mapping with the same keys, or a `Study`.
        out: The results folder. By default results/<the study's name>.
        cluster: A profile's name, path or keys.
        workers: A cap on the profile's cores.
        retry_failed: Whether to try again the runs that `out` holds as failed.
        dry_run: If true, estimate the cost, and write and queue nothing.
        report: Whether the job ends by drawing the figures and writing the report.
        runs: For "simulate", as that takes it.
        rounds: Likewise.
        accept_changes: Likewise.

    Returns:
        The job's id, its scripts, and how many runs it has to do.

    Example:
        >>> sent = ibfu_sweep.submit("sweep", "drop", cluster="generic", dry_run=True)
        >>> sent.job_id, sent.runs  # one of the 81 is stored already
        (None, 80)
    """
    if command not in _COMMANDS:
        raise InputError(f"cannot submit {command!r}. {suggest(command, _COMMANDS)}")
    if (command == "simulate") != (runs is not None):
        raise InputError("simulate needs --runs, and no other command takes it")
    study = as_study(study) if runs is not None else study_for(study, out)
    if study.objects():
        raise InputError(
            f"a batch job cannot be given a Python object. Put {study.objects()[0]} in a file"
        )
    folder = results_folder(study, out)
    width = study.file.program.width if runs is not None and study.file.program else 1
    site = Site(**vars(place(folder, workers, cluster, width)))
    if runs is None:
        request = _calibration(command, study, folder, retry_failed)
    else:
        request = _simulation(study, site, (runs, rounds), retry_failed, accept_changes)

    arguments = ["ibfu_sweep", command, str(folder.submitted_study), "--out", str(folder.path)]
    arguments += ["--cluster", str(folder.submitted_profile), *request.arguments]
    arguments += ["--retry-failed"] * retry_failed + ["--report"] * report
    script, left = driver_script(site, arguments), request.left
    job_id, cpu_hours = None, request.cpu_hours() if dry_run else None
    if not dry_run:
        for note in request.notes:
            _log.warning(note)
        job_id = _queue(folder, study, site, request, script)

    workers_do = worker_script(site, "worker-1")
    if site.profile.mode == "allocation":
        workers_do = shlex.join(step_command(site, "worker-1", "NODE", site.profile.cores)) + "\n"
    log = str(folder.logs / DRIVER_LOG)
    return Submission(job_id, str(folder.path), log, left, cpu_hours, script, workers_do)


@dataclass(frozen=True)
class _Request:
    left: int
    arguments: list[str]
    notes: list[str]
    cpu_hours: Callable[[], float | None]
    hold: Callable[[], AbstractContextManager[Writer]]  # the folder, with its plan written


def _calibration(command: str, study: Study, folder: Folder, retry_failed: bool) -> _Request:
    problem, (count, fits) = study.problem, workload(command, study)
    require_same_problem(folder, problem)
    stored, reference = folder.run_rows(), study.settings().columns(problem)
    same = folder.manifest().get("hashes") == problem.hashes  # and no simulations were added
    if command == "optimize":
        plan = (same and folder.plans().get(command)) or Plan(command, [], reference)
        counts = Counts(0)._asdict() | (plan.trials or {}) | {"total": count}
        plan, left = replace(plan, trials=counts), max(0, count - counts["done"] - counts["failed"])
    else:
        plan = Plan(command, [each.run_id(problem) for each in RUNS[command](study)], reference)
        again = (lambda row: row["status"] != "ok") if retry_failed else is_lost
        finished = {key for key, row in stored.items() if not again(row)}
        left = len(set(plan.run_ids) - finished)

    def cpu_hours() -> float:
        return left * fits * seconds_per_run(command, study, folder.emulators() * same) / 3600

    @contextmanager
    def hold() -> Iterator[Writer]:
        with open_writer(folder, study, "submit") as writer:
            writer.plan(plan)
            yield writer

    return _Request(left, [], list(problem.notes), cpu_hours, hold)


def _simulation(
    study: Study, site: Site, size: tuple[int, int], retry_failed: bool, accept: bool
) -> _Request:
    folder, (runs, rounds), profile = Folder(site.folder), size, site.profile
    deck = checked_deck(study, runs, rounds)
    schedule_for(folder, study, deck, accept)
    statuses = folder.simulations.statuses()
    left = runs - sum(k <= runs and (v == "ok" or not retry_failed) for k, v in statuses.items())
    notes = deck.notes(Region.of(study).names)
    walltime = min(profile.walltime, profile.driver.walltime or profile.walltime, key=seconds)
    if seconds(walltime) < deck.timeout_s < DEFAULT_TIMEOUT_S:
        notes.append(
            f"A run may take program.timeout_s = {deck.timeout_s:g}, but a job ends after "
            f"{walltime}. A run that is cut short starts again from the beginning."
        )
    arguments = [f"--runs={runs}", f"--rounds={rounds}", *["--accept-changes"] * accept]
    return _Request(
        left, arguments, notes, lambda: None, lambda: holding(folder, study, "submit", runs)
    )


def _queue(folder: Folder, study: Study, site: Site, request: _Request, script: str) -> str:
    _refuse_a_second(site)
    with request.hold() as writer:
        _refuse_a_second(site)  # two may have been submitted at once
        logged = driver_log_size(folder.logs)
        writer.keep_submission(study, site.profile.model_dump(exclude_none=True), script, logged)
        job = driver_job.submit_patiently(site.queue, "driver", script, site.profile)
    job = driver_job.require_start(site.queue, job, script)
    if job.state == "FAILED" and driver_log_size(folder.logs) == logged:
        raise ClusterError(driver_job.why_silent(job, folder.path))
    if job.verdict is not Verdict.QUEUED and job.reason != UNEXPLAINED:
        _log.warning(f"The driver's job is held back for now: {job.reason}.")
    return job.id


def _refuse_a_second(site: Site) -> None:
    try:
        jobs = driver_job.other_drivers(site.queue)
    except Refused as refusal:
        raise ClusterError(f"nothing was queued, since {refusal}") from None
    for job in jobs:
        raise InputError(
            f"{site.folder} already has a driver: job {job.id}, {job.state}. "
            "Wait for it, or stop it with `ibfu-sweep cancel`"
        )


def continue_later(folder: Folder, cluster: ProfileLike | None) -> str:
    """Queue the job that this process is in again, and say how. Its walltime is near."""
    before, finished = read_json(folder.restarts_path), folder.finished()
    fruitless = before.get("fruitless", 0) + 1 if before.get("finished", 0) == finished else 0
    write_json(folder.restarts_path, before | {"finished": finished, "fruitless": fruitless})
    if fruitless >= _FRUITLESS_WALLTIMES:
        raise ClusterError(
            f"no run finished in the last {fruitless} walltimes, so the driver stops here. "
            "Give it a longer walltime, or ask for workers that start sooner"
        )

    def check() -> None:
        if cancel_requested(folder):
            raise Interrupted(signal.SIGINT)

    profile = load_profile(cluster or {})
    return driver_job.queue_again(queue_of(folder), folder.submitted_script, profile, check)
