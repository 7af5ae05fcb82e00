"""The runs that a command wants, less those that the folder holds, as work for the pool."""

import logging
from collections import deque
from typing import Any

from ..cluster.pool import Outcome
from ..store.journal import Record
from ..store.writer import Writer
from ..study.problem import Problem
from ..study.settings import Settings
from .calibrator import Task, failed_row
from .progress import Counts

_FIRST_RUNS = 10  # if they all fail, the rest are not tried
_log = logging.getLogger(__name__)


class Campaign:
    def __init__(
        self, problem: Problem, writer: Writer, runs: dict[str, Settings], retry_failed: bool
    ) -> None:
        self.problem, self.writer, self.total = problem, writer, len(runs)
        self._stored = writer.folder.run_rows()
        self._done = self._failed = self._unconverged = self._running = 0
        self._waiting: deque[Settings] = deque()
        # In the order of their hashes, so that the first runs are a fair sample of them all.
        for run_id in sorted(runs):
            row = self._stored.get(run_id)
            if row is None or (retry_failed and row["status"] == "failed"):
                self._waiting.append(runs[run_id])
            else:
                self._count(row)
        new = [each for each in self._waiting if each.run_id(problem) not in self._stored]
        self._on_trial = set(new[:_FIRST_RUNS])  # emptied by any success

    def counts(self) -> Counts:
        return Counts(self.total, self._done, self._failed, self._unconverged)

    def demand(self) -> int:
        return len(self._waiting) + self._running

    def take(self) -> Task | None:
        if not self._waiting:
            return None
        self._running += 1
        return Task(self._waiting.popleft(), keep_draws=self.total == 1)

    def finish(self, task: Task, outcome: Outcome) -> None:
        self._running -= 1
        if outcome.error is None:
            record, draws = outcome.result
            if draws:
                self.writer.folder.keep_draws(record.row["run_id"], draws)
            self._on_trial.clear()
        else:
            record = Record(failed_row(self.problem, task.settings, outcome.error), {})
            if self._on_trial == {task.settings} and self._waiting:
                _log.warning(
                    f"The first {_FIRST_RUNS} runs all failed, so the rest were not tried."
                )
                self._waiting.clear()
            self._on_trial.discard(task.settings)
        self.writer.add(record)
        self._count(record.row)

    def _count(self, row: dict[str, Any]) -> None:
        self._done += row["status"] == "ok"
        self._failed += row["status"] == "failed"
        self._unconverged += row["status"] == "ok" and not row["converged"]
