"""What the driver asks of a search."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import pandas as pd

from ..study.settings import Settings

Row = Mapping[str, Any]


class Counts(NamedTuple):
    total: int
    done: int
    failed: int
    unconverged: int


class Search(Protocol):
    prunes: bool  # if so, a run's folds are done one after another

    def counts(self) -> Counts: ...

    def remaining(self) -> int:
        """How many more runs `next` may give."""

    def next(self) -> Settings | None:
        """A run to do, or None if there is none for now."""

    def hopeless(self, settings: Settings, folds: pd.DataFrame) -> bool:
        """Whether to drop a run, given its folds so far."""

    def settle(self, settings: Settings, row: Row | None) -> None:
        """Take a run's row of results, which is None if the run was dropped."""
