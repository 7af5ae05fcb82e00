"""`simulate`: the user's own program, run over a design."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import pandas as pd

from ..analysis.rounds import failure_notes, range_notes, round_line
from ..cluster.executor import executor_for
from ..cluster.profile import ClusterLike
from ..driver.driver import Out, results_folder
from ..driver.execution import Execution
from ..driver.placement import clear_orphans, in_driver_job, place
from ..driver.progress import Progress
from ..driver.rounds import Rounds, first_round
from ..driver.signals import handling_signals
from ..errors import InputError, StorageError
from ..program.attempts import Program
from ..program.deck import Deck
from ..program.results import Expected
from ..search.design import Point, Region
from ..search.source import Counts
from ..store import lock
from ..store.damage import damaged, mend
from ..store.folder import Folder, Plan
from ..store.simulations import COLUMNS, Schedule
from ..store.writer import Writer, require_ours
from ..study.assembly.simulations import MAX_SIMULATIONS
from ..study.study import Study, StudyLike, as_study

_SPARE_S = 60  # beyond a run's own limit, for filling its folder and for ending it
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Simulated:
    """A folder's runs of the program, as `simulate` returns them.

    Attributes:
        out: The results folder.
        table: A row for each run that has ended, and for each point of a curve.
        rounds: A row for each round, with the `emulator_share` of the uncertainty after it.
        complete: Whether every run that was asked for has ended, and none failed.
        description: Lines that say what was done, or after a dry run what would be.

    Example:
        >>> ibfu_sweep.simulate("spring", 12, progress=False).table["status"].unique().tolist()
        ['ok']
    """

    out: str
    table: pd.DataFrame
    rounds: pd.DataFrame
    complete: bool
    description: list[str]


def simulate(
    study: StudyLike,
    runs: int,
    out: Out = None,
    *,
    rounds: int = 1,
    workers: int | None = None,
    cluster: ClusterLike | None = None,
    retry_failed: bool = False,
    accept_changes: bool = False,
    dry_run: bool = False,
    progress: bool = True,
) -> Simulated:
    """Run the study's [program] until `out` holds that many runs. `fit` and the rest then use them.

    Args:
        study: A study file or its folder, a mapping with the same keys, or a `Study`.
        runs: The total, with failures and with those made before.
        out: The results folder. By default results/<the study's name>.
        rounds: The total of these too. Each after the first is placed by a fit to the runs so far.
        workers: How many runs to do at once. By default as many as there are cores for.
        cluster: A profile's name, path or keys, or a Dask client or cluster, which stays open.
        retry_failed: Whether to try again the runs that `out` holds as failed.
        accept_changes: Whether to keep the runs of a deck that has since changed.
        dry_run: If true, fill the first run's templates, and write and run nothing.
        progress: Whether to show progress on standard error.

    Returns:
        The runs. One that fails is recorded there, and raises only if no trial run works.

    Example:
        >>> made = ibfu_sweep.simulate("spring", 16, rounds=2, progress=False)
        >>> made.table.groupby("round").size().tolist()
        [8, 8]
    """
    study = as_study(study)
    folder, deck = results_folder(study, out), checked_deck(study, runs, rounds)
    placement = place(folder, workers, cluster, deck.cores * deck.ranks)
    schedule = schedule_for(folder, study, deck, accept_changes)
    region = Region.of(study)
    for note in [*deck.notes(region.columns), *region.notes()]:
        _log.warning(note)
    if dry_run:
        return replace(
            _outcome(folder, study, runs), description=preview(study, deck, schedule, runs, rounds)
        )
    executor, shown = executor_for(placement), Progress("simulate", progress)
    with handling_signals() as signals, holding(folder, study, "simulate", runs):
        clear_orphans(folder)
        store, schedule = folder.simulations, schedule_for(folder, study, deck, accept_changes)
        kept = store.keep_files(deck.version, deck.copy_files) if deck.files else store.home
        deck = replace(deck, files={name: kept / name for name in deck.files})
        deck.require_unchanged()
        program = Program(deck, _expected(study), store.home)
        work = Rounds(study, program, store, schedule, (runs, rounds), retry_failed, shown)
        if placement.borrowed is not None:
            program = program.portable(lock.sign_of(folder))
        timeout_s = max(deck.timeout_s + _SPARE_S, study.file.sampler.timeout_s)
        execution = Execution(folder, signals, shown, executor)
        execution.run(work, program, timeout_s, lambda _: (work.counts(), work.ended_tasks))
    if work.fault:
        raise InputError(work.fault)
    found = _outcome(folder, study, runs)
    for note in failure_notes(found.table, folder.path):
        _log.warning(note)
    for note in range_notes(schedule.rounds[-1]) if schedule.rounds else []:
        _log.warning(note)
    return found


@contextmanager
def holding(folder: Folder, study: Study, command: str, runs: int) -> Iterator[Writer]:
    """Unlike a fit, it does not mind if the observations have changed."""
    with lock.driving(folder, command, in_driver_job(folder)):
        mend(folder)
        writer = Writer(folder)
        writer.begin(study)
        writer.plan(Plan("simulate", [], {}, Counts(runs)._asdict()))
        try:
            yield writer
        except BaseException:
            with suppress(StorageError):  # the journal keeps everything
                folder.simulations.gather()
            raise
        folder.simulations.gather()


def checked_deck(study: Study, runs: int, rounds: int) -> Deck:
    if study.file.program is None:
        raise InputError(
            "the study has no [program] to run. For runs that you make by hand, use `design`"
        )
    if not 1 <= rounds <= runs <= MAX_SIMULATIONS:
        raise InputError(f"runs must be from 1 to {MAX_SIMULATIONS}, and rounds from 1 to runs")
    for name in set(study.problem.every_name()) & set(COLUMNS):
        raise InputError(f"simulations.parquet has a column {name!r} of its own. Use another name")
    deck, region = Deck.read(study.file.program), Region.of(study)
    deck.filled(region.points(region.low[None])[0], 1)
    return deck


def schedule_for(folder: Folder, study: Study, deck: Deck, accept_changes: bool) -> Schedule:
    """The folder's, unless it holds runs of anything else."""
    store = folder.simulations
    before, names = store.schedule(), study.problem.every_name()
    require_ours(folder)
    for path in [] if before.names else [store.table_path, store.schedule_path]:
        if path.exists():
            raise InputError(
                f"{path} is in the way, and will not be overwritten. Choose another --out"
            )
    worked = store.table_path in damaged(folder) or "ok" in store.statuses().values()
    if before.names and before.names != names:
        raise InputError(
            f"{folder.path} holds runs of {', '.join(before.names)}, and the study has "
            f"{', '.join(names)}. Choose another --out"
        )
    if worked and (changes := deck.changes(before.deck)) and not accept_changes:
        raise InputError(
            f"{folder.path} holds runs of another deck. What has changed: {', '.join(changes)}. "
            "Choose another --out, or if that changes no result, add --accept-changes"
        )
    return Schedule(names, deck.parts, before.runs, before.rounds)


def preview(study: Study, deck: Deck, schedule: Schedule, runs: int, rounds: int) -> list[str]:
    points: list[Point] = first_round(study, schedule, runs, rounds)
    first = schedule.runs[0]["values"] if schedule.runs else points[0]
    ranks = f"{deck.ranks} ranks of " * (deck.ranks > 1)
    later = runs - len(schedule.runs) - len(points)
    lines = [
        f"Runs: {runs}, of which {min(runs, len(schedule.runs))} are planned already, "
        f"{len(points)} will fill the space, and {max(0, later)} will be placed by fits.",
        f"Each takes {ranks}{deck.cores} core{'s' * (deck.cores > 1)}, in a new folder.",
        f"The command: {deck.command}",
        f"Copied there: {', '.join(deck.files) or 'nothing'}. Results: {deck.results}.",
        f"Run 1 has {', '.join(f'{name} = {value}' for name, value in first.items())}.",
    ]
    filled = deck.filled(first, 1).items()
    return lines + [
        f"==> {name}\n{text.decode(errors='replace').rstrip()}" for name, text in filled
    ]


def _expected(study: Study) -> Expected:
    problem, given = study.problem, study.file.problem.outputs
    return Expected(
        outputs=tuple(each.name for each in problem.outputs),
        indices=problem.inputs.curves,
        patterns={name: each.columns for name, each in given.items() if each.columns},
        positive=tuple(each.name for each in problem.outputs if each.log),
    )


def _outcome(folder: Folder, study: Study, runs: int) -> Simulated:
    store = folder.simulations
    statuses, rounds = list(store.statuses().values()), store.schedule().rounds
    lines = [f"{statuses.count('ok')} runs worked, and {statuses.count('failed')} failed."]
    lines += [round_line(each, study.problem.several) for each in rounds[-1:]]
    return Simulated(
        out=str(folder.path),
        table=store.table(),
        rounds=pd.DataFrame(rounds).drop(columns="beyond", errors="ignore"),
        complete=len(statuses) >= runs and "failed" not in statuses,
        description=[*lines, f"Simulations: {store.table_path}"],
    )
