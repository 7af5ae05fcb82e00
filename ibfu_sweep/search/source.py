"""What the driver asks of a search."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Protocol

from ..study.settings import Settings

Row = Mapping[str, Any]


class Counts(NamedTuple):
    total: int
    done: int = 0
    failed: int = 0
    unconverged: int = 0

    def including(self, rows: Collection[Row]) -> "Counts":
        converged = [row["converged"] for row in rows if row["status"] == "ok"]
        done, failed = self.done + len(converged), self.failed + len(rows) - len(converged)
        return Counts(self.total, done, failed, self.unconverged + converged.count(False))


class Search(Protocol):
    prunes: bool  # if so, a run's folds are done one after another

    def counts(self) -> Counts: ...

    def remaining(self) -> int:
        """How many more runs `next` may give."""

    def next(self) -> Settings | None:
        """A run to do, or None if there is none for now."""

    def should_prune(self, settings: Settings, folds: Mapping[str, Any]) -> bool:
        """Whether to drop a run, given its folds so far."""

    def tell(self, settings: Settings, row: Row | None) -> None:
        """Take a run's row of results, which is None if the run was dropped."""
