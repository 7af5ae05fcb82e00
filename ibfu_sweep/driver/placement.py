"""Where a command's runs execute."""

import logging
import shutil

from ..cluster.executor import Placement
from ..cluster.slurm import commands
from ..cluster.slurm.profile import ProfileLike, load_profile
from ..errors import ClusterError, InputError
from ..store.folder import Folder

_log = logging.getLogger(__name__)


def place(folder: Folder, workers: int | None, cluster: ProfileLike | None) -> Placement:
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    profile = load_profile({"mode": "local"} if cluster is None else cluster)
    return Placement(profile.limited(workers), workers, folder.path, folder.logs, folder.link)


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
    from ..cluster.link import Link  # Dask is slow to import

    Link(folder.link).remove()
