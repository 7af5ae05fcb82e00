"""Where each row of the observations' table is in the user's file."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from .table import Table


@dataclass(frozen=True)
class Lines:
    """It names places, and no result depends on it."""

    label: str  # the file
    # Each stretch of consecutive lines: its first row, a unit such as "line", and its first number.
    stretches: Sequence[tuple[int, str, int]]
    skippable: bool  # whether problem.observed_skip takes these numbers

    @classmethod
    def of(cls, table: Table) -> "Lines | None":
        stretches, last = [], ("", -1)
        for row, place in enumerate(table.columns[0].places):
            unit, _, number = place.rpartition(" ")
            if not number.isdecimal():
                return None
            if (unit, int(number) - 1) != last:
                stretches.append((row, unit, int(number)))
            last = (unit, int(number))
        return cls(table.label, stretches, {each[1] for each in stretches} in ({"line"}, {"row"}))

    def at(self, site: int) -> tuple[str, int]:
        """The unit and the number of a row's place."""
        which = bisect_right(self.stretches, site, key=lambda each: each[0]) - 1
        row, unit, number = self.stretches[which]
        return unit, number + site - row
