"""Where a command's runs execute."""

import logging
import os
import shutil

from ..cluster.executor import Placement
from ..cluster.slurm.profile import ProfileLike, load_profile
from ..cluster.slurm.queue import Queue
from ..errors import ClusterError, InputError
from ..store.files import superseded
from ..store.folder import Folder

_log = logging.getLogger(__name__)


def queue_of(folder: Folder) -> Queue:
    return Queue(folder.path, folder.clusters_path)


def in_driver_job(folder: Folder) -> bool:
    """Whether this is the job that `submit` queued."""
    return os.environ.get("SLURM_JOB_NAME") == queue_of(folder).name("driver")


def place(
    folder: Folder, workers: int | None, cluster: ProfileLike | None, width: int = 1
) -> Placement:
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    profile = load_profile({"mode": "local"} if cluster is None else cluster)
    if profile.mode == "jobs" and profile.cores < width:
        raise InputError(f"program.cores is {width}, but the profile's jobs have {profile.cores}")
    profile = profile.limited(workers, width)
    paths = folder.path, folder.logs, folder.link
    return Placement(
        profile, workers, *paths, queue_of(folder), lambda: not superseded(paths[0]), width
    )


def clear_orphans(folder: Folder) -> None:
    """After a driver that was killed on a cluster: its keys, and any jobs that it left."""
    if not folder.link.exists():
        return
    if shutil.which("squeue"):
        try:
            if orphans := queue_of(folder).cancel_all(["worker"], wait_s=10):
                _log.warning(f"Cancelled {len(orphans)} worker jobs that an earlier driver left.")
        except ClusterError as error:
            _log.warning(f"An earlier driver may have left worker jobs: {error}")
    from ..cluster.link import Link  # Dask is slow to import

    Link(folder.link).remove()
