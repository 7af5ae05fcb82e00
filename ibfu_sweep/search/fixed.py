"""The search that does a given list of runs."""

from collections import deque
from collections.abc import Collection, Mapping
from typing import Any

from ..study.settings import Settings
from .source import Counts, Row


class FixedSearch:
    prunes = False

    def __init__(
        self, runs: Mapping[str, Settings], finished: Mapping[str, Row], pooled: Collection = ()
    ) -> None:
        """Both by run_id. It counts the `pooled` runs, and leaves them to be done another way."""
        self._counts = Counts(len(runs))
        # In the order of their hashes, so that the first runs are a fair sample of them all.
        missing = (runs[key] for key in sorted(runs) if key not in finished)
        self._waiting = deque(run for run in missing if run not in pooled)
        for key in runs.keys() & finished.keys():
            self.tell(runs[key], finished[key])

    def counts(self) -> Counts:
        return self._counts

    def remaining(self) -> int:
        return len(self._waiting)

    def next(self) -> Settings | None:
        return self._waiting.popleft() if self._waiting else None

    def should_prune(self, settings: Settings, folds: Mapping[str, Any]) -> bool:
        return False

    def tell(self, settings: Settings, row: Row | None) -> None:
        assert row
        self._counts = self._counts.including([row])
