"""The driver: it holds a results folder, and runs searches into it."""

import logging
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..analysis.findings import emulator_notes
from ..analysis.results import Results
from ..cluster.executor import executor_for
from ..cluster.slurm.profile import ProfileLike
from ..errors import Interrupted
from ..search.blocks import Block
from ..search.fixed import FixedSearch
from ..search.source import Search
from ..store.files import writing
from ..store.folder import Folder
from ..store.lock import cancel_requested
from ..store.writer import Writer, open_writer
from ..study.study import Study
from ..tasks.context import Context
from ..tasks.models import train_emulator
from ..tasks.pool import PoolTask
from .batches import Batched
from .placement import clear_orphans, place
from .progress import Progress
from .scheduler import TaskScheduler
from .signals import Signals, handling_signals

Out = str | os.PathLike[str] | None
_log = logging.getLogger(__name__)


def results_folder(study: Study, out: Out) -> Folder:
    return Folder(Path("results") / study.name if out is None else out)


@dataclass(frozen=True)
class Options:
    out: Out
    workers: int | None
    cluster: ProfileLike | None
    retry_failed: bool
    progress: bool


class Driver:
    def __init__(self, study: Study, options: Options, writer: Writer, signals: Signals) -> None:
        self.study, self.options, self.writer, self.signals = study, options, writer, signals
        self.placement = place(writer.folder, options.workers, options.cluster)
        rows = writer.folder.run_rows()
        failed = {run_id for run_id, row in rows.items() if row["status"] != "ok"}
        self._retried = failed if options.retry_failed else set()
        self.finished: dict[str, Any] = {k: r for k, r in rows.items() if k not in self._retried}
        self._warned: list[str] = []

    def run(
        self,
        search: Search,
        label: str,
        on_tick: Callable[[], None] = lambda: None,
        blocks: Sequence[Block] = (),
    ) -> None:
        folder, progress = self.writer.folder, Progress(label, self.options.progress)
        context = self._prepare(progress)
        timeout_s = self.study.file.sampler.timeout_s
        pools = [PoolTask(block, timeout_s / 3) for block in blocks]
        problem, writer = self.study.problem, self.writer
        work = TaskScheduler(problem, writer, search, self.finished, self._retried, pools)
        batched = Batched(work, writer)
        # A pool is long already, and a search must hear of each trial at once.
        batching = isinstance(search, FixedSearch) and not blocks

        def tick(cores: int) -> None:
            self.signals.check()
            if cancel_requested(folder):
                raise Interrupted(signal.SIGINT)
            batched.cores = cores * batching
            progress.update(search.counts(), cores)
            on_tick()

        self.signals.defer()
        with progress.showing(), writing(folder.path):
            executor_for(self.placement).run(batched, context, timeout_s, tick)

    def results(self) -> Results:
        results = Results(self.writer.folder.path, self.study.problem)
        self._warn(results.warnings)
        return results

    def _prepare(self, progress: Progress) -> Context:
        problem, emulator = self.study.problem, self.writer.folder.emulator()
        if problem.simulations and not emulator:
            progress.say(f"Training the emulator on {len(problem.simulations.y)} simulations")
            emulator = train_emulator(problem)
            assert emulator
            self.writer.keep_emulator(emulator)
        self._warn([*problem.notes, *emulator_notes(problem, emulator)])
        return Context(problem, emulator)

    def _warn(self, notes: list[str]) -> None:
        for note in notes:
            if note not in self._warned:
                self._warned.append(note)
                _log.warning(note)


@contextmanager
def driving(command: str, study: Study, options: Options) -> Iterator[Driver]:
    folder = results_folder(study, options.out)
    executor_for(place(folder, options.workers, options.cluster))  # a bad one must change nothing
    with handling_signals() as signals, open_writer(folder, study, command) as writer:
        clear_orphans(folder)
        yield Driver(study, options, writer, signals)
