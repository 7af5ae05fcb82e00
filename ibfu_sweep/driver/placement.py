"""Where a command's runs execute."""

import logging
import shutil

from ..cluster.fleet import Launcher
from ..cluster.link import Link
from ..cluster.processes import LocalLauncher, available_cores
from ..cluster.slurm import commands
from ..cluster.slurm.allocation import AllocationLauncher
from ..cluster.slurm.context import Site
from ..cluster.slurm.profile import Profile, ProfileLike, load_profile
from ..cluster.slurm.scripts import worker_script
from ..errors import ClusterError, InputError
from ..store.folder import Folder

_log = logging.getLogger(__name__)


def site_of(folder: Folder, profile: Profile) -> Site:
    site = Site(profile, folder.path, folder.logs, folder.link)
    worker_script(site, "")  # refuses a path that SLURM cannot take
    return site


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")


def launcher_for(folder: Folder, workers: int | None, cluster: ProfileLike | None) -> Launcher:
    """It starts nothing yet."""
    check_workers(workers)
    if cluster is None:
        return LocalLauncher(workers or available_cores(), folder.logs)
    site = site_of(folder, load_profile(cluster).limited(workers))
    if site.profile.mode == "allocation":
        return AllocationLauncher(site, workers)
    # Imported late, so that a local sweep does not wait for dask-jobqueue.
    from ..cluster.slurm.jobs import JobLauncher

    return JobLauncher(site)


def clear_orphans(folder: Folder) -> None:
    """After a driver that was killed on a cluster: its keys, and any jobs that it left."""
    if not folder.link.exists():
        return
    if shutil.which("squeue"):
        try:
            if orphans := commands.cancel_all(folder.path, ["worker"], wait_s=20):
                _log.warning(f"Cancelled {len(orphans)} worker jobs that an earlier driver left.")
        except ClusterError as error:
            _log.warning(f"An earlier driver may have left worker jobs: {error}")
    Link(folder.link).remove()
