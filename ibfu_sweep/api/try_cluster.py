"""`try-cluster`: one tiny job that proves a profile."""

import importlib
import os
import socket
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from .. import __version__
from ..cluster import dask_executor as pool
from ..cluster.slurm.jobs import JobLauncher
from ..cluster.slurm.profile import ProfileLike, load_profile, seconds
from ..driver.placement import site_of
from ..driver.signals import handling_signals
from ..errors import ClusterError
from ..store.files import writing
from ..store.folder import Folder

_WALLTIME = "00:10:00"


def try_cluster(cluster: ProfileLike, out: str | os.PathLike[str] = "results") -> list[str]:
    """Run one worker for one core, and list what that proves. Raises ClusterError if it fails.

    `out` is a folder on the file system where results will go. Nothing is left in it.
    """
    profile = load_profile(cluster).limited(1)
    profile = profile.model_copy(update={"walltime": min(profile.walltime, _WALLTIME, key=seconds)})
    parent, work = Path(out).expanduser().absolute(), _Once()
    with handling_signals() as signals, writing(parent), ExitStack() as stack:
        parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(
            prefix=".ibfu-trial-", dir=parent, ignore_cleanup_errors=True
        )
        work.task = Path(stack.enter_context(scratch))
        launcher = JobLauncher(site_of(Folder(work.task), profile), start_attempts=1)
        signals.defer()
        pool.run(work, _look_around, launcher, seconds(_WALLTIME), lambda cores: signals.check())
    assert work.outcome
    if work.outcome.error:
        raise ClusterError(f"a worker connected, but could not do its work: {work.outcome.error}")
    host, python = work.outcome.result
    return [
        f"A worker started on {host}, with {python}.",
        f"It imports ibfu-sweep {__version__}, as this process does.",
        f"It reached the scheduler {'over TLS' if profile.tls else 'WITHOUT authentication'}.",
        f"It reads and writes {parent}.",
    ]


def _look_around(folder: Path) -> tuple[str, str]:
    """The worker has by now read the scheduler's address from this folder, and checked versions."""
    importlib.import_module("ibfu_sweep.tasks.context")
    (folder / "seen").write_text(socket.gethostname())
    return socket.gethostname(), sys.executable


class _Once:
    def __init__(self) -> None:
        self.task: Path | None = None
        self.outcome: pool.Outcome | None = None

    def demand(self) -> int:
        return int(self.outcome is None)

    def take(self) -> Path | None:
        task, self.task = self.task, None
        return task

    def finish(self, task: Path, outcome: pool.Outcome) -> None:
        self.outcome = outcome
