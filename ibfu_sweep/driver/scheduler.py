"""A search's runs as tasks: any pools first, and then each other run's folds and its fit."""

import logging
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ..cluster.executor import Outcome
from ..scoring.folds import split
from ..scoring.predictive import cv_scores
from ..search.blocks import Block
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

_FIRST_RUNS = 10  # if they all fail, the rest are not tried
_log = logging.getLogger(__name__)


@dataclass
class _Run:
    waiting: deque[int]  # the folds not yet handed out
    folds: list[pd.DataFrame] = field(default_factory=list)  # those that are done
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
        pools: Sequence[PoolTask] = (),
    ) -> None:
        """`finished` holds the rows that need no work, and gains each new one.

        Each of the `pools` is also made for every fold that its runs have.
        """
        self.problem, self.writer, self.search = problem, writer, search
        self._finished, self._retried = finished, retried
        self._runs: dict[Settings, _Run] = {}
        self._served: dict[Settings, Record] = {}  # by a pool, until their folds are done
        self._unserved: deque[Settings] = deque()  # by their pools, and so to be fitted directly
        self._ready: deque[FitTask | FoldTask] = deque()
        self._most_tasks = 1  # of one run at once
        self._first_runs: set[Settings] | None = set()  # until any run succeeds
        self._failed_first = 0
        stored = writer.folder.table("folds", without=finished)
        self._stored_folds = dict(list(stored.groupby("run_id"))) if len(stored) else {}
        self._pools = deque(each for pool in pools for each in [*self._fold_pools(pool), pool])
        self._pools_left: Counter[Block] = Counter(pool.runs for pool in self._pools)

    @property
    def gave_up(self) -> bool:
        return self._failed_first >= _FIRST_RUNS

    def demand(self) -> int:
        unstarted = 0 if self.gave_up else self.search.remaining() + len(self._unserved)
        begun = len(self._ready) + sum(run.running for run in self._runs.values())
        return self._pools_left.total() + unstarted * self._most_tasks + begun

    def take(self) -> PoolTask | FitTask | FoldTask | None:
        if self._pools:
            return self._pools.popleft()
        while not self._ready and not self.gave_up and (settings := self._next()):
            self._begin(settings)
        if not self._ready:
            return None
        self._runs[self._ready[0].settings].running += 1
        return self._ready.popleft()

    def finish(self, task: PoolTask | FitTask | FoldTask, outcome: Outcome) -> None:
        if isinstance(task, PoolTask):
            return self._finish_pool(task, outcome)
        settings, run = task.settings, self._runs[task.settings]
        run.running -= 1
        if outcome.error is not None:
            where = f"fold {task.fold}: " if isinstance(task, FoldTask) else ""
            run.error = run.error or where + outcome.error
            self._ready = deque(each for each in self._ready if each.settings != settings)
        elif isinstance(task, FoldTask):
            self.writer.add(*outcome.result)
            run.folds += [record.table("folds").to_pandas() for record in outcome.result]
        else:
            return self._complete(settings, run, *outcome.result)
        if not run.running and not any(each.settings == settings for each in self._ready):
            self._advance(settings, run)

    def _next(self) -> Settings | None:
        return self.search.next() or (self._unserved.popleft() if self._unserved else None)

    def _fold_pools(self, pool: PoolTask) -> list[PoolTask]:
        """A fold that any run has stored was pooled before an interruption."""
        done = set().union(*map(self._folds_done, pool.runs))
        return [
            replace(pool, fold=k) for k in range(self._count_folds(pool.runs[0])) if k not in done
        ]

    def _finish_pool(self, task: PoolTask, outcome: Outcome) -> None:
        self._pools_left[task.runs] -= 1
        if outcome.error is not None:
            _log.warning(f"A pool failed, so its runs are fitted directly: {outcome.error}")
        by_id = {settings.run_id(self.problem): settings for settings in task.runs}
        with self.writer.together():
            for record in outcome.result or []:
                if task.fold is None:
                    self._served[by_id[record.row["run_id"]]] = record
                    continue
                self.writer.add(record)
                run_id = (fold := record.table("folds").to_pandas())["run_id"].iloc[0]
                self._stored_folds[run_id] = pd.concat([self._stored_folds.get(run_id), fold])
            for settings in [] if self._pools_left[task.runs] else task.runs:
                (self._begin if settings in self._served else self._unserved.append)(settings)

    def _count_folds(self, settings: Settings) -> int:
        scheme, along = settings.cv, settings.noise_along
        return len(split(self._split_problem(settings), scheme, along)) if scheme else 0

    def _folds_done(self, settings: Settings) -> set[int]:
        stored = self._stored_folds.get(settings.run_id(self.problem))
        return set() if stored is None else set(stored["fold"])

    def _split_problem(self, settings: Settings) -> Problem:
        """Fresh noise changes neither the folds nor the scale of the scores."""
        return variant(self.problem, replace(settings, fresh_noise=None), None)

    def _begin(self, settings: Settings) -> None:
        run_id = settings.run_id(self.problem)
        if run_id in self._finished:
            self.search.tell(settings, self._finished[run_id])
            return
        if settings in self._runs:  # asked for twice, and one result serves both
            return
        count, done = self._count_folds(settings), self._folds_done(settings)
        run = self._runs[settings] = _Run(deque(k for k in range(count) if k not in done))
        run.folds += [self._stored_folds[run_id]] if done else []
        self._most_tasks = 1 if self.search.prunes else max(1, count)
        first = self._first_runs
        if first is not None and len(first) < _FIRST_RUNS and run_id not in self._retried:
            first.add(settings)
        self._advance(settings, run)

    def _advance(self, settings: Settings, run: _Run) -> None:
        """With nothing of the run under way, start its next stage."""
        prunes = self.search.prunes
        if run.error:
            self._end(settings, Record(failed_row(self.problem, settings, run.error), {}))
        elif prunes and run.folds and self.search.should_prune(settings, pd.concat(run.folds)):
            self._stored_folds[settings.run_id(self.problem)] = pd.concat(run.folds)
            self._end(settings, None)
        elif run.waiting:
            for _ in range(1 if prunes else len(run.waiting)):
                self._ready.append(FoldTask(settings, run.waiting.popleft()))
        elif settings in self._served:
            self._complete(settings, run, self._served.pop(settings))
        else:
            self._ready.append(FitTask(settings, keep_draws=self.search.counts().total == 1))

    def _complete(self, settings: Settings, run: _Run, record: Record) -> None:
        """With the fit to all the observations."""
        assert record.row
        if run.folds:
            folds = pd.concat(run.folds)
            record.row.update(cv_scores(self._split_problem(settings), folds, settings.noise_along))
            record.row["converged"] = record.row["converged"] and bool(folds["converged"].all())
            record.row["cpu_seconds"] += folds.groupby("fold")["cpu_seconds"].first().sum()
        self._end(settings, record)

    def _end(self, settings: Settings, record: Record | None) -> None:
        self._runs.pop(settings, None)
        row: Row | None = record.row if record else None
        if record and row:
            self.writer.add(record)
            self._finished[row["run_id"]] = row
        self.search.tell(settings, row)
        if not row or row["status"] == "ok":
            self._first_runs = None
        elif self._first_runs and settings in self._first_runs:
            self._failed_first += 1
            if self.gave_up and (self.search.remaining() or self._unserved):
                _log.warning(
                    f"The first {_FIRST_RUNS} runs all failed, so the rest were not tried."
                )
