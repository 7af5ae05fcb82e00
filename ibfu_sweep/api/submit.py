"""`submit`: the driver as a batch job, which outlives its walltime by queueing itself again."""

import logging
import os
import shlex
import signal
import time
from dataclasses import dataclass, replace

import tomli_w

from ..cluster.logs import DRIVER_LOG
from ..cluster.slurm import commands
from ..cluster.slurm.allocation import step_command
from ..cluster.slurm.context import Site
from ..cluster.slurm.profile import ProfileLike, load_profile
from ..cluster.slurm.scripts import driver_script, worker_script
from ..driver.driver import Out, results_folder
from ..driver.placement import check_workers, site_of
from ..errors import ClusterError, InputError, suggest
from ..store.files import read_json, write_json, write_text, writing
from ..store.folder import Folder, Plan
from ..store.writer import open_writer, require_same_problem
from ..study.study import Study, StudyLike, as_study
from .check import seconds_per_run, workload
from .run import RUNS

_COMMANDS = (*RUNS, "optimize")
_FRUITLESS_WALLTIMES = 5  # in a row with no run finished, before the driver gives up
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Submission:
    job_id: str | None  # None after a dry run
    out: str
    log: str
    runs: int  # still to do
    cpu_hours: float | None  # estimated in a dry run
    driver_script: str
    worker_script: str  # in an allocation, the command that starts each node's worker


def submit(
    command: str,
    study: StudyLike,
    out: Out = None,
    *,
    cluster: ProfileLike,
    workers: int | None = None,
    retry_failed: bool = False,
    dry_run: bool = False,
) -> Submission:
    """Check the study, then queue `command` as a SLURM job. A dry run writes and queues nothing.

    The job works from copies of the study and the profile, so later edits do not reach it.
    """
    if command not in _COMMANDS:
        raise InputError(f"cannot submit {command!r}. {suggest(command, _COMMANDS)}")
    check_workers(workers)
    study = as_study(study)
    if study.objects():
        raise InputError(
            f"a batch job cannot be given a Python object. Put {study.objects()[0]} in a file"
        )
    folder, problem = results_folder(study, out), study.problem
    site = site_of(folder, load_profile(cluster).limited(workers))
    count, fits = workload(command, study)
    require_same_problem(folder, problem)
    stored, reference = folder.run_rows(), study.settings().columns(problem)
    if command == "optimize":
        plan = folder.plans().get(command) or Plan(command, [], reference)
        counts = {"done": 0, "failed": 0, "unconverged": 0} | (plan.trials or {}) | {"total": count}
        plan, left = replace(plan, trials=counts), max(0, count - counts["done"] - counts["failed"])
    else:
        plan = Plan(command, [each.run_id(problem) for each in RUNS[command](study)], reference)
        settled = {key for key, row in stored.items() if row["status"] == "ok" or not retry_failed}
        left = len(set(plan.run_ids) - settled)

    arguments = [command, str(folder.submitted / "study.toml"), "--out", str(folder.path)]
    arguments += ["--cluster", str(folder.submitted / "profile.toml")]
    script = driver_script(site, arguments + ["--retry-failed"] * retry_failed)
    job_id, cpu_hours = None, None
    if dry_run:
        cpu_hours = left * fits * seconds_per_run(command, study, folder.emulator()) / 3600
    else:
        for note in problem.notes:
            _log.warning(note)
        job_id = _queue(folder, study, site, plan, script)

    workers_do = worker_script(site, "worker-1")
    if site.profile.mode == "allocation":
        workers_do = shlex.join(step_command(site, "worker-1", "NODE", site.profile.cores)) + "\n"
    log = str(folder.logs / DRIVER_LOG)
    return Submission(job_id, str(folder.path), log, left, cpu_hours, script, workers_do)


def _queue(folder: Folder, study: Study, site: Site, plan: Plan, script: str) -> str:
    _refuse_a_second(folder)
    with open_writer(folder, study, "submit") as writer:
        _refuse_a_second(folder)  # two may have been submitted at once
        writer.plan(plan)
        profile = site.profile.model_dump(exclude_none=True)
        write_text(folder.submitted / "study.toml", tomli_w.dumps(study.document()))
        write_text(folder.submitted / "profile.toml", tomli_w.dumps(profile))
        write_text(folder.submitted / "driver.sh", script)
        with writing(folder.logs):
            folder.logs.mkdir(exist_ok=True)
            (folder.submitted / "restarts.json").unlink(missing_ok=True)
        return _sbatch_patiently(folder, script, site.profile.poll_s)


def _drivers(folder: Folder) -> list[commands.Job]:
    jobs = commands.queue(folder.path, ["driver"])
    return [job for job in jobs if job.active and job.id != os.environ.get("SLURM_JOB_ID")]


def _refuse_a_second(folder: Folder) -> None:
    for job in _drivers(folder):
        raise InputError(
            f"{folder.path} already has a driver: job {job.id}, {job.state}. "
            "Wait for it, or stop it with `ibfu-sweep cancel`"
        )


def _sbatch_patiently(folder: Folder, script: str, pause_s: float) -> str:
    while True:
        try:
            return commands.sbatch(script)
        except commands.NotNow as refusal:
            _log.warning(f"Waiting until SLURM takes more jobs. {refusal}")
        time.sleep(pause_s)
        for job in _drivers(folder):  # an attempt that timed out may yet have gone through
            return job.id


def continue_later(folder: Folder) -> str:
    """Queue the job that this process is in again, and say how. Its walltime is near."""
    job_id, record = os.environ["SLURM_JOB_ID"], folder.submitted / "restarts.json"
    before, finished = read_json(record), len(folder.run_rows())
    fruitless = before.get("fruitless", 0) + 1 if before.get("finished", 0) == finished else 0
    write_json(record, {"finished": finished, "fruitless": fruitless})
    if fruitless >= _FRUITLESS_WALLTIMES:
        raise ClusterError(
            f"no run finished in the last {fruitless} walltimes, so the driver stops here. "
            "Give it a longer walltime, or ask for workers that start sooner"
        )
    # Being requeued ends this process. A handler, unlike ignoring, is not passed on to a new job.
    signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        commands.requeue(job_id)
    except ClusterError as error:
        own = {job.id: job for job in commands.queue(folder.path, ["driver"])}.get(job_id)
        if own is None:
            raise ClusterError(
                f"job {job_id} cannot be requeued. Submit it again. {error}"
            ) from None
        if own.state == "RUNNING":
            script = (folder.submitted / "driver.sh").read_text(encoding="utf-8")
            return f"Job {_sbatch_patiently(folder, script, 10)} will carry on."
    return f"Job {job_id} is requeued, and will carry on."
