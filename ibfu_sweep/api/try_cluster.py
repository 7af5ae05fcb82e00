"""`try-cluster`: one tiny job that proves a profile."""

import importlib
import os
import socket
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from .. import __version__
from ..cluster.executor import Outcome
from ..cluster.slurm.jobs import JobExecutor
from ..cluster.slurm.profile import ProfileLike, load_profile, seconds
from ..driver.placement import place
from ..driver.signals import handling_signals
from ..errors import ClusterError
from ..store.files import writing
from ..store.folder import Folder

_WALLTIME = "00:10:00"


def try_cluster(cluster: ProfileLike, out: str | os.PathLike[str] = "results") -> list[str]:
    """Prove a profile with one SLURM job of one core. Raises ClusterError if that fails.

    Args:
        cluster: A SLURM profile's name, path or keys.
        out: A folder on the file system where results will go. Nothing is left in it.

    Returns:
        A sentence for each thing that the job proved.

    Example:
        >>> print(ibfu_sweep.try_cluster("mine")[0])  # ~/.config/ibfu-sweep/clusters/mine.toml
        A worker started on ...
    """
    profile, parent = load_profile(cluster), Path(out).expanduser().absolute()
    brief = profile.model_dump() | {"walltime": min(profile.walltime, _WALLTIME, key=seconds)}
    with handling_signals() as signals, writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".try-", dir=parent, ignore_cleanup_errors=True) as scratch:
            work = _Once(_LookAround(Path(scratch)))
            executor = JobExecutor(place(Folder(scratch), 1, brief), start_attempts=1)
            signals.defer()
            executor.run(work, None, seconds(_WALLTIME), lambda cores: signals.check())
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


@dataclass(frozen=True)
class _LookAround:
    folder: Path

    def run(self, context: None) -> tuple[str, str]:
        """The worker has by now read the scheduler's address there, and checked versions."""
        importlib.import_module("ibfu_sweep.tasks.fit")
        (self.folder / "seen").write_text(socket.gethostname())
        return socket.gethostname(), sys.executable


@dataclass
class _Once:
    task: _LookAround | None
    outcome: Outcome | None = None

    def demand(self) -> int:
        return int(self.outcome is None)

    def take(self) -> _LookAround | None:
        task, self.task = self.task, None
        return task

    def finish(self, task: _LookAround, outcome: Outcome) -> None:
        self.outcome = outcome
