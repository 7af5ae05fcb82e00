"""`try-cluster`: tiny jobs that prove a profile, by the path that `submit` takes."""

import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w

from .. import __version__
from ..cluster.backoff import Backoff
from ..cluster.logs import DRIVER_LOG, quoted, tail
from ..cluster.slurm import driver_job
from ..cluster.slurm.commands import Refused
from ..cluster.slurm.context import SlurmContext
from ..cluster.slurm.profile import Profile, ProfileLike, load_profile, seconds
from ..cluster.slurm.queue import ROLES, Job, Role
from ..cluster.slurm.scripts import driver_script, header_alone, worker_script
from ..cluster.slurm.states import Verdict
from ..driver import trial
from ..driver.placement import place
from ..driver.signals import handling_signals
from ..errors import ClusterError
from ..store.files import read_json, write_text, writing
from ..store.folder import Folder

_WALLTIME = "00:30:00"
_CLOSING_S = 20
_log = logging.getLogger(__name__)


def try_cluster(
    cluster: ProfileLike, out: str | os.PathLike[str] = "results", *, here: bool = False
) -> list[str]:
    """Prove a profile as `submit` would use it, or raise ClusterError.

    Jobs of the full size are queued and cancelled at once, to check the site's limits. Then a
    driver's job starts a worker, each on one core.

    Args:
        cluster: A SLURM profile's name, path or keys.
        out: A folder on the file system where results will go. Nothing is left in it.
        here: Whether the driver is this process, as for `sweep` with a `cluster`.

    Returns:
        A sentence for each thing that the jobs proved.

    Example:
        >>> print(ibfu_sweep.try_cluster("mine")[0])  # ~/.config/ibfu-sweep/clusters/mine.toml
        A worker started on ...
    """
    profile, parent = load_profile(cluster), Path(out).expanduser().absolute()
    with handling_signals(), writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".try-", dir=parent, ignore_cleanup_errors=True) as scratch:
            folder = Folder(scratch)
            whole = SlurmContext(**vars(place(folder, None, profile.model_dump())))
            small = SlurmContext(**vars(place(folder, None, _small(profile).model_dump())))
            folder.logs.mkdir()
            try:
                _check_limits(whole, here)
                proved = trial.run_trial(small) if here else _through_a_job(small, folder)
            except ClusterError as error:
                raise ClusterError(str(error).replace(scratch, str(parent))) from None
            finally:
                with suppress(Refused):
                    if folder.clusters_path.exists():
                        whole.queue.cancel_all(ROLES, _CLOSING_S)
    return [*proved, "SLURM takes jobs of the profile's full size."]


def _small(profile: Profile) -> Profile:
    """So that its jobs start soon."""
    driver = profile.driver.model_copy(
        update={
            "walltime": min(profile.driver.walltime or profile.walltime, _WALLTIME, key=seconds)
        }
    )
    changes = {"walltime": min(profile.walltime, _WALLTIME, key=seconds), "driver": driver}
    return profile.limited(1).model_copy(update=changes)


def _check_limits(slurm: SlurmContext, here: bool) -> None:
    scripts: dict[Role, str] = {} if here else {"driver": driver_script(slurm, [])}
    if slurm.profile.mode == "jobs":
        scripts["worker"] = worker_script(slurm, "worker")
    for role, script in scripts.items():
        job = driver_job.submit_patiently(slurm.queue, role, header_alone(script), slurm.profile)
        driver_job.require_start(slurm.queue, job, script)
        slurm.queue.cancel_all([role], _CLOSING_S)


def _through_a_job(slurm: SlurmContext, folder: Folder) -> list[str]:
    profile = tomli_w.dumps(slurm.profile.model_dump(exclude_none=True))
    write_text(folder.submitted_profile, profile)
    (log_path := folder.logs / DRIVER_LOG).unlink(missing_ok=True)
    script = driver_script(slurm, [trial.__name__, str(folder.path)])
    job = _wait(slurm, driver_job.submit_patiently(slurm.queue, "driver", script, slurm.profile))
    if not log_path.exists():
        raise ClusterError(driver_job.why_silent(job, folder.path))
    found, log = read_json(folder.path / trial.FINDINGS), tail(log_path)
    if not found:
        raise ClusterError(f"the driver's {job} ended as {job.state}. Its log ends:\n{quoted(log)}")
    if found["version"] != __version__:
        raise ClusterError(f"this is ibfu-sweep {__version__}, but a job has {found['version']}")
    if "error" in found:
        raise ClusterError(f"in the driver's {job}, {found['error']}")
    return found["proved"] + [f"The driver's log says:\n{quoted(log)}"] * ("Warning: " in log)


def _wait(slurm: SlurmContext, job: Job) -> Job:
    """Until it ends."""
    deadline, pause = time.monotonic() + slurm.profile.max_wait_s, Backoff(0.5, 10)
    said: set[str] = set()
    while job.active:
        pause.sleep()
        try:
            if not (latest := job.among(slurm.queue.jobs(["driver"]))):
                break
            job, state = latest, f"{latest.state} ({latest.reason})"
        except Refused as refusal:
            state = f"unknown, since {refusal}"
        if job.verdict is Verdict.FINAL or time.monotonic() > deadline:
            raise ClusterError(f"the driver's {job} did not start. It is {state}")
        if (
            job.state != "RUNNING"
            and job.active
            and pause.delay_s == pause.most_s
            and state not in said
        ):
            said.add(state)
            _log.warning(f"The driver's {job} is {state}.")
    return job
