"""`try-cluster`: tiny jobs that prove a profile, by the path that `submit` takes."""

import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w

from .. import __version__
from ..batch.backoff import Backoff
from ..batch.commands import Refused
from ..batch.job import ROLES, Job, Role
from ..batch.slurm_states import Verdict
from ..cluster.logs import DRIVER_LOG, quoted, tail
from ..cluster.profile import Profile, ProfileLike, load_profile, seconds
from ..cluster.queued import driver_job
from ..cluster.queued.context import Site
from ..cluster.queued.scripts import driver_script, worker_script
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
        cluster: A profile's name, path or keys.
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
            whole = Site(**vars(place(folder, None, profile.model_dump())))
            small = Site(**vars(place(folder, None, _small(profile).model_dump())))
            folder.logs.mkdir()
            try:
                _check_limits(whole, here)
                proved = trial.run_trial(small) if here else _through_a_job(small, folder)
            except ClusterError as error:
                raise ClusterError(str(error).replace(scratch, str(parent))) from None
            finally:
                with suppress(Refused):
                    if whole.queue.reachable():
                        whole.queue.cancel_all(ROLES, _CLOSING_S)
    return [*proved, f"{whole.queue.title} takes jobs of the profile's full size."]


def _small(profile: Profile) -> Profile:
    """So that its jobs start soon."""
    driver = profile.driver.model_copy(
        update={
            "walltime": min(profile.driver.walltime or profile.walltime, _WALLTIME, key=seconds)
        }
    )
    changes = {"walltime": min(profile.walltime, _WALLTIME, key=seconds), "driver": driver}
    return profile.limited(1).model_copy(update=changes)


def _check_limits(site: Site, here: bool) -> None:
    scripts: dict[Role, str] = {} if here else {"driver": driver_script(site, None)}
    if site.profile.mode == "jobs":
        scripts["worker"] = worker_script(site, None)
    for role, script in scripts.items():
        job = driver_job.submit_patiently(site.queue, role, script, site.profile)
        driver_job.require_start(site.queue, job, script)
        site.queue.cancel_all([role], _CLOSING_S)


def _through_a_job(site: Site, folder: Folder) -> list[str]:
    profile = tomli_w.dumps(site.profile.model_dump(exclude_none=True))
    write_text(folder.submitted_profile, profile)
    (log_path := folder.logs / DRIVER_LOG).unlink(missing_ok=True)
    script = driver_script(site, [trial.__name__, str(folder.path)])
    job = _wait(site, driver_job.submit_patiently(site.queue, "driver", script, site.profile))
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


def _wait(site: Site, job: Job) -> Job:
    """Until it ends."""
    deadline, pause = time.monotonic() + site.profile.max_wait_s, Backoff(0.5, 10)
    said: set[str] = set()
    while job.active:
        pause.sleep()
        try:
            if not (latest := job.among(site.queue.jobs(["driver"]))):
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
