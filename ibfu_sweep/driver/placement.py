"""Where a command's runs execute."""

import logging
import os
from collections.abc import Mapping

from ..batch.queue import Queue, queue_for
from ..cluster.executor import Placement
from ..cluster.profile import ClusterLike, load_profile
from ..errors import ClusterError, InputError
from ..store.files import superseded
from ..store.folder import Folder

_log = logging.getLogger(__name__)


def queue_of(folder: Folder) -> Queue:
    return queue_for(folder.path, folder.clusters_path)


def may_have_jobs(folder: Folder) -> bool:
    """In a queue that this machine can see."""
    return (folder.link.exists() or folder.submitted.exists()) and queue_of(folder).reachable()


def in_driver_job(folder: Folder) -> bool:
    """Whether this is the job that `submit` queued."""
    return (queue := queue_of(folder)).own_job()[1] == queue.name("driver")


def place(
    folder: Folder, workers: int | None, cluster: ClusterLike | None, width: int = 1
) -> Placement:
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    if isinstance(cluster, str | os.PathLike | Mapping):
        profile, borrowed = load_profile(cluster), None
    elif cluster is None or {"scheduler_address", "nthreads"} & set(dir(cluster)):
        profile, borrowed = load_profile({"mode": "local"}), cluster
    else:
        raise InputError(
            f"cluster must be a profile, or a Dask client or cluster, not {type(cluster).__name__}"
        )
    if profile.mode == "jobs" and profile.cores < width:
        raise InputError(
            f"a run takes {width} cores, by program.cores and program.ranks, but the profile's "
            f"jobs have {profile.cores}"
        )
    return Placement(
        profile.limited(workers, width),
        workers,
        folder.path,
        folder.logs,
        folder.link,
        queue_for(folder.path, folder.clusters_path, profile.scheduler),
        lambda: not superseded(folder.path),
        width,
        borrowed,
    )


def clear_orphans(folder: Folder) -> None:
    """After a driver that was killed on a cluster: its keys, and any jobs that it left."""
    if not folder.link.exists():
        return
    if may_have_jobs(folder):
        try:
            if orphans := queue_of(folder).cancel_all(["worker"], wait_s=10):
                _log.warning(f"Cancelled {len(orphans)} worker jobs that an earlier driver left.")
        except ClusterError as error:
            _log.warning(f"An earlier driver may have left worker jobs: {error}")
    from ..cluster.link import Link  # Dask is slow to import

    Link(folder.link).remove()
