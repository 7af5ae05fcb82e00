"""A search's runs as tasks for the pool: each run's folds, if it has any, and then its fit."""

import logging
from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ..cluster.dask_executor import Outcome
from ..scoring.folds import split
from ..scoring.predictive import cv_scores
from ..search.source import Row, Search
from ..search.variants import variant
from ..store.journal import Record
from ..store.writer import Writer
from ..study.problem import Problem
from ..study.settings import Settings
from ..tasks.context import Task
from ..tasks.records import failed_row

_FIRST_RUNS = 10  # if they all fail, the rest are not tried
_log = logging.getLogger(__name__)


@dataclass
class _Run:
    waiting: deque[int]  # the folds not yet handed out
    folds: list[pd.DataFrame] = field(default_factory=list)  # those that are done
    running: int = 0
    error: str | None = None


class Campaign:
    def __init__(
        self,
        problem: Problem,
        writer: Writer,
        search: Search,
        settled: dict[str, Any],
        retried: set[str],
    ) -> None:
        """`settled` holds the rows that need no work, and gains each new one."""
        self.problem, self.writer, self.search = problem, writer, search
        self._settled, self._retried = settled, retried
        self._runs: dict[Settings, _Run] = {}
        self._ready: deque[Task] = deque()
        self._most_tasks = 1  # of one run at once
        self._on_trial: set[Settings] | None = set()  # the first runs, until one succeeds
        self._failed_first = 0
        stored = writer.folder.table("folds", without=settled)
        self._stored_folds = dict(list(stored.groupby("run_id"))) if len(stored) else {}

    @property
    def gave_up(self) -> bool:
        return self._failed_first >= _FIRST_RUNS

    def demand(self) -> int:
        unstarted = 0 if self.gave_up else self.search.remaining() * self._most_tasks
        return unstarted + len(self._ready) + sum(run.running for run in self._runs.values())

    def take(self) -> Task | None:
        while not self._ready and not self.gave_up and (settings := self.search.next()):
            self._begin(settings)
        if not self._ready:
            return None
        task = self._ready.popleft()
        self._runs[task.settings].running += 1
        return task

    def finish(self, task: Task, outcome: Outcome) -> None:
        settings, run = task.settings, self._runs[task.settings]
        run.running -= 1
        if outcome.error is not None:
            run.error = (
                run.error or ("" if task.fold is None else f"fold {task.fold}: ") + outcome.error
            )
            self._ready = deque(each for each in self._ready if each.settings != settings)
        elif task.fold is None:
            record, draws = outcome.result
            if draws:
                self.writer.folder.keep_draws(record.row["run_id"], draws)
            if run.folds:
                folds = pd.concat(run.folds)
                record.row.update(cv_scores(self._split_problem(settings), folds))
                record.row["converged"] = record.row["converged"] and bool(folds["converged"].all())
                record.row["cpu_seconds"] += folds.groupby("fold")["cpu_seconds"].first().sum()
            self._end(settings, record)
            return
        else:
            self.writer.add(outcome.result.record)
            run.folds.append(outcome.result.record.table("folds").to_pandas())
        if not run.running and not any(each.settings == settings for each in self._ready):
            self._advance(settings, run)

    def accept(self, finished: dict[Settings, Record]) -> None:
        """Runs that succeeded without tasks of their own."""
        if finished:
            self.writer.add(*finished.values())
            self._on_trial = None
        for settings, record in finished.items():
            assert record.row
            self._settled[record.row["run_id"]] = record.row
            self.search.settle(settings, record.row)

    def _split_problem(self, settings: Settings) -> Problem:
        """Fresh noise changes neither the folds nor the scale of the scores."""
        return variant(self.problem, replace(settings, fresh_noise=None), None)

    def _begin(self, settings: Settings) -> None:
        run_id = settings.run_id(self.problem)
        if run_id in self._settled:
            self.search.settle(settings, self._settled[run_id])
            return
        if settings in self._runs:  # asked for twice, and one result serves both
            return
        count = len(split(self._split_problem(settings), settings.cv)) if settings.cv else 0
        stored = self._stored_folds.get(run_id)
        done = set() if stored is None else set(stored["fold"])
        run = self._runs[settings] = _Run(deque(k for k in range(count) if k not in done))
        run.folds += [stored] if done else []
        self._most_tasks = 1 if self.search.prunes else max(1, count)
        first = self._on_trial is not None and len(self._on_trial) < _FIRST_RUNS
        if first and self._on_trial is not None and run_id not in self._retried:
            self._on_trial.add(settings)
        self._advance(settings, run)

    def _advance(self, settings: Settings, run: _Run) -> None:
        """With nothing of the run under way, start its next stage."""
        prunes = self.search.prunes
        if run.error:
            self._end(settings, Record(failed_row(self.problem, settings, run.error), {}))
        elif prunes and run.folds and self.search.hopeless(settings, pd.concat(run.folds)):
            self._stored_folds[settings.run_id(self.problem)] = pd.concat(run.folds)
            self._end(settings, None)
        elif run.waiting:
            for _ in range(1 if prunes else len(run.waiting)):
                self._ready.append(Task(settings, fold=run.waiting.popleft()))
        else:
            self._ready.append(Task(settings, keep_draws=self.search.counts().total == 1))

    def _end(self, settings: Settings, record: Record | None) -> None:
        del self._runs[settings]
        row: Row | None = record.row if record else None
        if record and row:
            self.writer.add(record)
            self._settled[row["run_id"]] = row
        self.search.settle(settings, row)
        if not row or row["status"] == "ok":
            self._on_trial = None
        elif self._on_trial and settings in self._on_trial:
            self._failed_first += 1
            if self.gave_up and self.search.remaining():
                _log.warning(
                    f"The first {_FIRST_RUNS} runs all failed, so the rest were not tried."
                )
