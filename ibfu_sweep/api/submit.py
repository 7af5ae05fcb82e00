"""`submit`: the driver as a batch job, which outlives its walltime by queueing itself again."""

import logging
import shlex
import signal
from dataclasses import dataclass, replace

from ..cluster.logs import DRIVER_LOG, driver_log_size
from ..cluster.slurm import driver_job
from ..cluster.slurm.allocation import step_command
from ..cluster.slurm.commands import Refused
from ..cluster.slurm.context import SlurmContext
from ..cluster.slurm.profile import ProfileLike, load_profile
from ..cluster.slurm.scripts import driver_script, worker_script
from ..cluster.slurm.states import Verdict
from ..driver.driver import Out, results_folder, study_for
from ..driver.placement import place, queue_of
from ..errors import ClusterError, InputError, Interrupted, suggest
from ..search.source import Counts
from ..store.files import read_json, write_json
from ..store.folder import Folder, Plan
from ..store.lock import cancel_requested
from ..store.writer import open_writer, require_same_problem
from ..study.study import Study, StudyLike
from .check import seconds_per_run, workload
from .run import RUNS

_COMMANDS = (*RUNS, "optimize")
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
        cpu_hours: Their cost, which only a dry run estimates.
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
) -> Submission:
    """Check the study, then queue a command as a SLURM job.

    The job works from copies of the study and the profile, so later edits do not reach it.

    Args:
        command: "fit", "cv", "sweep" or "optimize".
        study: A study file or its folder, a mapping with the same keys, or a `Study`.
        out: The results folder. By default results/<the study's name>.
        cluster: A SLURM profile's name, path or keys.
        workers: A cap on the profile's cores.
        retry_failed: Whether to try again the runs that `out` holds as failed.
        dry_run: If true, estimate the cost, and write and queue nothing.
        report: Whether the job ends by drawing the figures and writing the report.

    Returns:
        The job's id, its scripts, and how many runs it has to do.

    Example:
        >>> sent = ibfu_sweep.submit("sweep", "drop", cluster="generic", dry_run=True)
        >>> sent.job_id, sent.runs  # one of the 81 is stored already
        (None, 80)
    """
    if command not in _COMMANDS:
        raise InputError(f"cannot submit {command!r}. {suggest(command, _COMMANDS)}")
    study = study_for(study, out)
    if study.objects():
        raise InputError(
            f"a batch job cannot be given a Python object. Put {study.objects()[0]} in a file"
        )
    folder, problem = results_folder(study, out), study.problem
    slurm = SlurmContext(**vars(place(folder, workers, cluster)))
    count, fits = workload(command, study)
    require_same_problem(folder, problem)
    stored, reference = folder.run_rows(), study.settings().columns(problem)
    if command == "optimize":
        plan = folder.plans().get(command) or Plan(command, [], reference)
        counts = Counts(0)._asdict() | (plan.trials or {}) | {"total": count}
        plan, left = replace(plan, trials=counts), max(0, count - counts["done"] - counts["failed"])
    else:
        plan = Plan(command, [each.run_id(problem) for each in RUNS[command](study)], reference)
        finished = {key for key, row in stored.items() if row["status"] == "ok" or not retry_failed}
        left = len(set(plan.run_ids) - finished)

    arguments = ["ibfu_sweep", command, str(folder.submitted_study), "--out", str(folder.path)]
    arguments += ["--cluster", str(folder.submitted_profile)]
    script = driver_script(
        slurm, arguments + ["--retry-failed"] * retry_failed + ["--report"] * report
    )
    job_id, cpu_hours = None, None
    if dry_run:
        cpu_hours = left * fits * seconds_per_run(command, study, folder.emulators()) / 3600
    else:
        for note in problem.notes:
            _log.warning(note)
        job_id = _queue(folder, study, slurm, plan, script)

    workers_do = worker_script(slurm, "worker-1")
    if slurm.profile.mode == "allocation":
        workers_do = shlex.join(step_command(slurm, "worker-1", "NODE", slurm.profile.cores)) + "\n"
    log = str(folder.logs / DRIVER_LOG)
    return Submission(job_id, str(folder.path), log, left, cpu_hours, script, workers_do)


def _queue(folder: Folder, study: Study, slurm: SlurmContext, plan: Plan, script: str) -> str:
    _refuse_a_second(slurm)
    with open_writer(folder, study, "submit") as writer:
        _refuse_a_second(slurm)  # two may have been submitted at once
        writer.plan(plan)
        logged = driver_log_size(folder.logs)
        writer.keep_submission(study, slurm.profile.model_dump(exclude_none=True), script, logged)
        job = driver_job.submit_patiently(slurm.queue, "driver", script, slurm.profile)
    job = driver_job.require_start(slurm.queue, job, script)
    if job.state == "FAILED" and driver_log_size(folder.logs) == logged:
        raise ClusterError(driver_job.why_silent(job, folder.path))
    if job.verdict is not Verdict.QUEUED:
        _log.warning(f"The driver's job is held back for now: {job.reason}.")
    return job.id


def _refuse_a_second(slurm: SlurmContext) -> None:
    try:
        jobs = driver_job.other_drivers(slurm.queue)
    except Refused as refusal:
        raise ClusterError(f"nothing was queued, since {refusal}") from None
    for job in jobs:
        raise InputError(
            f"{slurm.folder} already has a driver: job {job.id}, {job.state}. "
            "Wait for it, or stop it with `ibfu-sweep cancel`"
        )


def continue_later(folder: Folder, cluster: ProfileLike | None) -> str:
    """Queue the job that this process is in again, and say how. Its walltime is near."""
    before, finished = read_json(folder.restarts_path), len(folder.run_rows())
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
