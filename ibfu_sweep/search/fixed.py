"""The search that does a given list of runs."""

from collections import deque
from collections.abc import Collection, Iterable, Mapping

import pandas as pd

from ..study.settings import Settings
from .source import Counts, Row


class Listed:
    prunes = False

    def __init__(self, runs: Mapping[str, Settings], settled: Mapping[str, Row]) -> None:
        """Both by run_id."""
        self._counts = Counts(len(runs), 0, 0, 0)
        # In the order of their hashes, so that the first runs are a fair sample of them all.
        self._waiting = deque(runs[key] for key in sorted(runs) if key not in settled)
        for key in runs.keys() & settled.keys():
            self.settle(runs[key], settled[key])

    def missing(self) -> set[Settings]:
        return set(self._waiting)

    def withhold(self, runs: Collection[Settings]) -> None:
        """These are being done another way."""
        self._waiting = deque(run for run in self._waiting if run not in runs)

    def restore(self, runs: Iterable[Settings]) -> None:
        self._waiting.extend(runs)

    def counts(self) -> Counts:
        return self._counts

    def remaining(self) -> int:
        return len(self._waiting)

    def next(self) -> Settings | None:
        return self._waiting.popleft() if self._waiting else None

    def hopeless(self, settings: Settings, folds: pd.DataFrame) -> bool:
        return False

    def settle(self, settings: Settings, row: Row | None) -> None:
        assert row
        total, done, failed, unconverged = self._counts
        ok = row["status"] == "ok"
        doubtful = ok and not row["converged"]
        self._counts = Counts(total, done + ok, failed + (not ok), unconverged + doubtful)
