"""The driver: it holds a results folder, and runs searches into it."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..analysis.emulation import emulator_lines, emulator_notes
from ..analysis.results import Results
from ..cluster.executor import executor_for
from ..cluster.profile import ClusterLike
from ..engine.emulators.simulator import Simulator
from ..errors import InputError
from ..program.deck import Deck
from ..search.blocks import Block
from ..search.fixed import FixedSearch
from ..search.source import Counts, Search
from ..store.damage import is_lost, mend_manifest
from ..store.folder import Folder
from ..store.writer import Writer, open_writer
from ..study.first_call import limited
from ..study.study import Study, StudyLike, as_study, on_scales_of, with_simulations
from ..tasks.context import Context
from ..tasks.models import train_emulators
from .ahead import notes_ahead
from .batches import Batched
from .delays import LONG_S, fit_notes, training_notes
from .execution import Execution
from .forecast import fit_forecast, training_seconds
from .placement import clear_orphans, in_driver_job, place
from .progress import Progress
from .scheduler import TaskScheduler
from .signals import Signals, handling_signals

Out = str | os.PathLike[str] | None
_FEW_POINTS = 250  # beyond which the start of Dask is the least of a fit
_log = logging.getLogger(__name__)


def results_folder(study: Study, out: Out) -> Folder:
    return Folder(Path("results") / study.name if out is None else out)


def study_for(source: StudyLike, out: Out, *, required: bool = True) -> Study:
    """With the folder's runs of its program, if any: without them it may have no simulator.

    A folder that was begun on linear scales goes on with them, unless the study says `log`.
    """
    study = as_study(source)
    folder = results_folder(study, out)
    if required and not study.file.program:  # a command is about to write there
        mend_manifest(folder, study.problem, study.document())
    if before := folder.manifest().get("problem"):
        study = on_scales_of(study, before)
    if (program := study.file.program) and (schedule := folder.simulations.schedule()).names:
        if absent := [name for name in study.problem.every_name() if name not in schedule.names]:
            raise InputError(f"the simulations in {folder.path} have no {', '.join(absent)}")
        study = with_simulations(study, folder.simulations.table())
        with suppress(InputError):  # the deck need not be on the machine that fits
            if changes := Deck.read(program).changes(schedule.deck):
                note = f"Changed since the simulations were made: {', '.join(changes)}."
                study = replace(
                    study, problem=replace(study.problem, notes=(*study.problem.notes, note))
                )
    if required and not study.problem.runs and not study.problem.function:
        raise InputError(
            f"{folder.path} holds no simulation that worked. Make some with `ibfu-sweep simulate`, "
            "or give the --out that has them"
        )
    return study


@dataclass(frozen=True)
class Options:
    out: Out
    workers: int | None
    cluster: ClusterLike | None
    retry_failed: bool
    progress: bool


class Driver:
    def __init__(
        self, study: Study, options: Options, writer: Writer, signals: Signals, short: bool
    ) -> None:
        self.short = short  # whether its one task is run here, without Dask
        self.study, self.options, self.writer, self.signals = study, options, writer, signals
        self.placement = place(writer.folder, options.workers, options.cluster)
        rows = writer.folder.run_rows()
        failed = {run_id for run_id, row in rows.items() if row["status"] != "ok"}
        self.lost = {run_id: row for run_id, row in rows.items() if is_lost(row)}
        self._retried = failed if options.retry_failed else set(self.lost)
        self.finished: dict[str, Any] = {k: r for k, r in rows.items() if k not in self._retried}
        self._warned: list[str] = []
        self._foretold = 0.0  # the seconds that the user was last told a fit would take

    def run(
        self,
        search: Search,
        label: str,
        on_tick: Callable[[], None] = lambda: None,
        blocks: Sequence[Block] = (),
        sharing: bool = False,
    ) -> None:
        """With `sharing`, each run that the search gives may use the draws of those before it."""
        folder, progress = self.writer.folder, Progress(label, self.options.progress)
        context, function = self._prepare(progress), self.study.problem.function
        timeout_s = self.study.file.sampler.timeout_s
        if (counts := search.counts()).done + counts.failed < counts.total:
            # From a copy, since the context must go to the workers without its simulator.
            with limited(str(function), timeout_s) if function else nullcontext():
                self._foretell(simulator := replace(context).simulator)
                self._warn(notes_ahead(context.problem, self.study.settings(), simulator))
        problem, writer = self.study.problem, self.writer
        work = TaskScheduler(problem, writer, search, self.finished, self._retried, blocks, sharing)
        batched = Batched(work, writer)
        # A pool is long already, and a search must hear of each trial at once.
        batching = isinstance(search, FixedSearch) and not blocks

        def watch(cores: int) -> tuple[Counts, int]:
            batched.cores = cores if batching else None
            progress.under_way = work.under_way()
            on_tick()
            return search.counts(), batched.finished

        executor = None if self.short else executor_for(self.placement)
        Execution(folder, self.signals, progress, executor).run(batched, context, timeout_s, watch)
        if (blocks or sharing) and not search.remaining():
            folder.pools.clear()

    def results(self) -> Results:
        results = Results(self.writer.folder.path, self.study.problem)
        self._warn(results.warnings)
        return results

    def _prepare(self, progress: Progress) -> Context:
        problem, emulators = self.study.problem, self.writer.folder.emulators()
        if problem.runs and not emulators:
            self._warn(training_notes(problem, training_seconds(problem)))
            self._foretell(None)
            what = f"{len(problem.runs)} emulators" if problem.several else "the emulator"
            progress.say(f"Training {what} on {problem.simulated} simulations")
            self.writer.keep_emulators(emulators := train_emulators(problem))
            progress.say("\n".join(emulator_lines(problem, emulators)))
        self._warn([*problem.notes, *emulator_notes(problem, emulators)])
        return Context(problem, emulators)

    def _foretell(self, simulator: Simulator | None) -> None:
        """At [prior]. It is said again only if the simulator turns out to change it much."""
        problem, settings = self.study.problem, self.study.settings()
        forecast = fit_forecast(problem, settings, simulator)
        if forecast.seconds >= max(LONG_S, 2 * self._foretold):
            self._foretold = forecast.seconds
            self._warn(fit_notes(problem, settings, forecast, self.study.file.sampler.timeout_s))

    def _warn(self, notes: list[str]) -> None:
        for note in notes:
            if note not in self._warned:
                self._warned.append(note)
                _log.warning(note)


@contextmanager
def driving(command: str, study: Study, options: Options) -> Iterator[Driver]:
    folder = results_folder(study, options.out)
    placement, problem = place(folder, options.workers, options.cluster), study.problem
    local = placement.profile.mode == "local" and placement.borrowed is None
    short = command == "fit" and local and bool(problem.runs)
    if not (short := short and problem.count_points() <= _FEW_POINTS):
        executor_for(placement)  # a bad one must change nothing
    with (
        handling_signals() as signals,
        open_writer(folder, study, command, in_driver_job(folder)) as writer,
    ):
        clear_orphans(folder)
        yield Driver(study, options, writer, signals, short)
