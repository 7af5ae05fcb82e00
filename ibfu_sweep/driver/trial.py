"""The driver of `try-cluster`. As a batch job: python -m ibfu_sweep.driver.trial FOLDER."""

import importlib
import logging
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

from .. import __version__
from ..cluster.executor import Outcome, Placement, executor_for
from ..cluster.owned import OwnedExecutor
from ..engine.compiled.library import why_missing
from ..errors import ClusterError, InputError, StorageError
from ..store.files import write_json
from ..store.folder import Folder
from .placement import place
from .signals import handling_signals

FINDINGS = "findings.json"
_TASK_S = 300


def run_trial(placement: Placement) -> list[str]:
    """A sentence for each thing that one worker proved."""
    work, executor = _Once(_LookAround(placement.folder)), executor_for(placement)
    assert isinstance(executor, OwnedExecutor)
    executor.start_attempts = 2  # the second avoids a node that is at fault
    with handling_signals() as signals:
        signals.defer()
        executor.run(work, None, _TASK_S, lambda cores: signals.check())
    assert work.outcome
    if work.outcome.error:
        raise ClusterError(f"a worker connected, but could not do its work: {work.outcome.error}")
    host, python, slower = work.outcome.result
    how = "over TLS" if placement.profile.tls else "WITHOUT authentication"
    return [
        f"A worker started on {host}, with {python}.",
        f"It imports ibfu-sweep {__version__}, as this process does.",
        *[f"Its nonlinear fits will be slower, since {slower}."] * bool(slower),
        f"It reached the scheduler {how}, on {socket.gethostname()}.",
        f"It reads and writes {placement.folder.parent}.",
    ]


@dataclass(frozen=True)
class _LookAround:
    folder: Path

    def run(self, context: None) -> tuple[str, str, str | None]:
        """The worker has by now read the scheduler's address there, and checked versions."""
        importlib.import_module("ibfu_sweep.tasks.fit")
        (self.folder / "seen").write_text(socket.gethostname())
        return socket.gethostname(), sys.executable, why_missing()


@dataclass
class _Once:
    task: _LookAround | None
    outcome: Outcome | None = None
    may_wait: bool = True

    def demand(self) -> int:
        return int(self.outcome is None)

    def take(self) -> _LookAround | None:
        task, self.task = self.task, None
        return task

    def is_urgent(self, task: _LookAround) -> bool:
        return False

    def finish(self, task: _LookAround, outcome: Outcome) -> None:
        self.outcome = outcome


def main(folder: Folder) -> None:
    logging.basicConfig(format="Warning: %(message)s")
    importlib.import_module("ibfu_sweep.api.report")  # with all that a driver's job may need
    try:
        found: dict = {"proved": run_trial(place(folder, None, folder.submitted_profile))}
    except (ClusterError, InputError, StorageError) as error:
        found = {"error": str(error)}
    write_json(folder.path / FINDINGS, found | {"version": __version__})


if __name__ == "__main__":
    # Under its own name, by which a worker can import its task.
    importlib.import_module("ibfu_sweep.driver.trial").main(Folder(sys.argv[1]))
