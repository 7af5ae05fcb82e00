"""A search's runs as tasks: any pools first, and then each other run's folds and its fit."""

import logging
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..cluster.executor import Outcome
from ..scoring.folds import split
from ..scoring.predictive import cv_scores
from ..search.blocks import Block, Part
from ..search.fixed import FixedSearch
from ..search.source import Row, Search
from ..search.variants import variant
from ..store.journal import Record
from ..store.writer import Writer
from ..study.problem import Problem
from ..study.settings import Settings
from ..tasks.fit import FitTask
from ..tasks.fold import FoldTask
from ..tasks.pool import PoolTask
from ..tasks.records import failed_row
from .pools import Pools

_FIRST_RUNS = 10  # if they all fail, the rest are not tried
_FIT_SHARE = 0.6  # of the work on a pooled run that has folds too
_log = logging.getLogger(__name__)


@dataclass
class _Run:
    waiting: deque[int]  # the folds not yet handed out
    running: int = 0
    error: str | None = None


class TaskScheduler:
    def __init__(
        self,
        problem: Problem,
        writer: Writer,
        search: Search,
        finished: dict[str, Any],
        retried: set[str],
        blocks: Sequence[Block] = (),
        sharing: bool = False,
    ) -> None:
        """`finished` holds the rows that need no work, and gains each new one.

        With `sharing`, each run of the search is a block of its own, which earlier ones may serve.
        """
        self.problem, self.writer, self.search = problem, writer, search
        self.may_wait = isinstance(search, FixedSearch)  # any other learns from each result
        self._finished, self._retried = finished, retried
        self._runs: dict[Settings, _Run] = {}  # that are being done directly
        self._pooled: dict[str, Settings] = {}  # by run_id, while their blocks have steps left
        self._served: dict[Settings, Record] = {}  # by a pool, until their folds are done
        self._unserved: deque[Settings] = deque()  # by their pools, and so to be done directly
        self._refitting: set[Block] = set()  # whose fits are done
        self._ready: deque[FitTask | FoldTask] = deque()
        self._taken = 0  # of those, and not finished
        self._most_tasks = 1  # of one run at once
        self._first_runs: set[Settings] | None = set()  # until any run succeeds
        self._failed_first = 0
        self._counts: dict[tuple, int] = {}  # of the folds, by what they depend on
        self._folds: dict[str, dict[int, pa.Table]] = defaultdict(dict)  # of unfinished runs
        stored = writer.folder.table("folds", without=finished)
        for (run_id, fold), rows in stored.groupby(["run_id", "fold"]) if len(stored) else []:
            self._folds[run_id][fold] = pa.Table.from_pandas(rows, preserve_index=False)
        self._lenders = None
        if sharing:
            begun = sorted(writer.folder.pools.begun() & finished.keys())
            self._lenders = {k: Settings.from_columns(finished[k], problem) for k in begun}
        self._pools = Pools(problem, writer.folder.pools, self._lenders)
        for block in blocks:
            self._begin_block(block)

    @property
    def gave_up(self) -> bool:
        return self._failed_first >= _FIRST_RUNS

    def under_way(self) -> float:
        """How many runs' worth of work has been done on those that are not finished."""
        shares = self._pools.shares | dict.fromkeys(self._served, 1.0)
        return sum(shares.values()) * (_FIT_SHARE if self._counts else 1)

    def demand(self) -> int:
        if self.gave_up:
            return 0
        unstarted = self.search.remaining() + len(self._unserved)
        begun = len(self._ready) + self._taken
        return len(self._pools) + unstarted * self._most_tasks + begun

    def take(self) -> PoolTask | FitTask | FoldTask | None:
        while (pool := self._pools.take()) is None and not self._ready and not self.gave_up:
            if self._unserved:
                self._begin(self._unserved.popleft())
            elif (settings := self.search.next()) is None:
                break
            else:
                self._ask(settings)
        if pool or not self._ready:
            return pool
        self._runs[self._ready[0].settings].running += 1
        self._taken += 1
        return self._ready.popleft()

    def is_urgent(self, task: PoolTask | FitTask | FoldTask) -> bool:
        """What carries on a run that is begun, so that runs end all along."""
        if isinstance(task, PoolTask):
            return self._pools.is_urgent(task)
        return isinstance(task, FitTask) and bool(task.settings.cv)

    def finish(self, task: PoolTask | FitTask | FoldTask, outcome: Outcome) -> None:
        if isinstance(task, PoolTask):
            return self._finish_pool(task, outcome)
        settings, run = task.settings, self._runs[task.settings]
        run.running -= 1
        self._taken -= 1
        if outcome.error is not None:
            where = f"fold {task.fold}: " if isinstance(task, FoldTask) else ""
            run.error = run.error or where + outcome.error
            self._ready = deque(each for each in self._ready if each.settings != settings)
        elif isinstance(task, FoldTask):
            self._keep_folds(outcome.result)
        else:
            return self._complete(settings, *outcome.result)
        if not run.running and not any(each.settings == settings for each in self._ready):
            self._advance(settings, run)

    def _ask(self, settings: Settings) -> None:
        run_id = settings.run_id(self.problem)
        if run_id in self._finished:
            self.search.tell(settings, self._finished[run_id])
        elif settings in self._runs or run_id in self._pooled or settings in self._unserved:
            return  # asked for twice, and one result serves both
        elif self._lenders is None:
            self._begin(settings)
        else:
            self._begin_block(Block((Part.of(self.problem, [settings], [settings]),)))

    def _begin_block(self, block: Block) -> None:
        own = {run.run_id(self.problem): run for run in block.runs}
        self._pooled |= own
        for part in block.parts:
            for record in self.writer.folder.pools.waiting(part.name):
                if record.row and record.row["run_id"] in own:
                    self._served[own[record.row["run_id"]]] = record
        unfitted = [run for run in block.runs if run not in self._served]
        self._pools.begin(block, unfitted, None, urgent=False)
        self._advance_block(block)

    def _finish_pool(self, task: PoolTask, outcome: Outcome) -> None:
        """Whatever it is stopped after, what is on the disk lets the rest be done again alike."""
        block, records = self._pools.finish(task, outcome)
        fits = {self._pooled[each.row["run_id"]]: each for each in records if each.row}
        self._served |= fits
        self._keep_folds([each for each in records if not each.row])
        whole = [run for run in task.runs if run in self._served and not self._missing(run)]
        for part in block.parts:
            if waiting := [fits[run] for run in part.runs if run in fits and run not in whole]:
                self.writer.folder.pools.keep_waiting(part.name, *waiting)
        self._end_together(whole)
        self._advance_block(block)

    def _advance_block(self, block: Block) -> None:
        """After its fits come the folds that they lack, and then whatever is left goes directly."""
        if not self._pools.busy(block) and block not in self._refitting:
            self._refitting.add(block)
            missing = {run: self._missing(run) for run in block.runs if run in self._served}
            self._end_together([run for run, folds in missing.items() if not folds])
            for fold in sorted(set().union(*missing.values()), reverse=True):
                runs = [run for run, folds in missing.items() if fold in folds]
                self._pools.begin(block, runs, fold, urgent=True)
        if not self._pools.busy(block):
            self._refitting.remove(block)
            left = [run for run in block.runs if self._pooled.pop(run.run_id(self.problem), None)]
            self._unserved += left
            self._pools.tidy(block, self._pooled)

    def _end_together(self, runs: list[Settings]) -> None:
        """With one write, and before the search hears of any."""
        records = [self._scored(run, self._served.pop(run)) for run in runs]
        self.writer.add(*records)
        for run, record in zip(runs, records, strict=True):
            self._tell(run, record.row)

    def _keep_folds(self, records: list[Record]) -> None:
        """As in the folder, the first of a fold's records stands."""
        self.writer.add(*records)
        for table in (each.table("folds") for each in records):
            self._folds[table["run_id"][0].as_py()].setdefault(table["fold"][0].as_py(), table)

    def _missing(self, settings: Settings) -> list[int]:
        if not settings.cv:
            return []
        kind = settings.cv, settings.withheld, settings.noise_along
        if kind not in self._counts:
            self._counts[kind] = len(split(self._split_problem(settings), kind[0], kind[2]))
        done = self._folds.get(settings.run_id(self.problem), {})
        return [fold for fold in range(self._counts[kind]) if fold not in done]

    def _folds_of(self, settings: Settings) -> dict[str, Any]:
        """By column. Empty if none is done."""
        if not settings.cv:
            return {}
        tables = list(self._folds.get(settings.run_id(self.problem), {}).values())
        return {
            name: np.concatenate([each[name].to_numpy() for each in tables])
            for name in (tables[0].column_names if tables else [])
        }

    def _split_problem(self, settings: Settings) -> Problem:
        """Fresh noise changes neither the folds nor the scale of the scores."""
        return variant(self.problem, replace(settings, fresh_noise=None), None)

    def _begin(self, settings: Settings) -> None:
        run = self._runs[settings] = _Run(deque(self._missing(settings)))
        self._most_tasks = 1 if self.search.prunes else max(1, len(run.waiting))
        if (first := self._first_runs) is not None and len(first) < _FIRST_RUNS:
            first |= {settings} if settings.run_id(self.problem) not in self._retried else set()
        self._advance(settings, run)

    def _advance(self, settings: Settings, run: _Run) -> None:
        """With nothing of the run under way, start its next stage."""
        folds = self._folds_of(settings) if (prunes := self.search.prunes) else {}
        if run.error:
            self.writer.add(record := Record(failed_row(self.problem, settings, run.error), {}))
            self._tell(settings, record.row)
        elif folds and self.search.should_prune(settings, folds):
            self._tell(settings, None)
        elif run.waiting:
            for _ in range(1 if prunes else len(run.waiting)):
                self._ready.append(FoldTask(settings, run.waiting.popleft()))
        elif settings in self._served:
            self._complete(settings, self._served.pop(settings))
        else:
            self._ready.append(FitTask(settings, keep_draws=self.search.counts().total == 1))

    def _complete(self, settings: Settings, record: Record) -> None:
        self.writer.add(self._scored(settings, record))
        self._tell(settings, record.row)

    def _scored(self, settings: Settings, record: Record) -> Record:
        """The fit to all the observations, with what its folds found."""
        assert record.row
        if folds := self._folds_of(settings):
            problem, first = self._split_problem(settings), np.unique(folds["fold"], True)[1]
            record.row.update(cv_scores(problem, folds, settings.noise_along, settings.cv))
            record.row["converged"] = record.row["converged"] and bool(folds["converged"].all())
            record.row["cpu_seconds"] += float(folds["cpu_seconds"][first].sum())
        return record

    def _tell(self, settings: Settings, row: Row | None) -> None:
        """The row is stored already. There is none for a run that was pruned."""
        self._runs.pop(settings, None)
        self._pools.shares.pop(settings, None)
        if row:
            self._finished[row["run_id"]] = row
            self._folds.pop(row["run_id"], None)
            self._pooled.pop(row["run_id"], None)
            if self._lenders is not None:
                self._lenders[row["run_id"]] = settings
        self.search.tell(settings, row)
        if not row or row["status"] == "ok":
            self._first_runs = None
        elif self._first_runs and settings in self._first_runs:
            self._failed_first += 1
            if self.gave_up and (self.search.remaining() or self._unserved or self._runs):
                _log.warning(
                    f"The first {_FIRST_RUNS} runs all failed, so the rest were not tried."
                )
