"""What a check found, as the column `noise_checks` of the runs holds it."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Literal

Check = Literal["wild", "spread", "correlated", "specimens", "misfit"]


@dataclass(frozen=True)
class Finding:
    check: Check
    output: int
    along: str | None = None  # the index of the curves
    curves: int = 0  # how many there are
    repeated: bool = False  # whether some are at equal conditions, with no label to part them
    specimen: str | None = None  # the problem.specimen that would part them, if any is known to
    reaches_zero: bool = False  # whether the fitted simulator is 0 or less at an observation
    count: int = 0  # of wild values
    # The wildest: each one's site, its value, and what the others predict, in the user's units.
    values: Sequence[tuple[int, float, float]] = ()


def to_json(findings: Sequence[Finding]) -> str:
    every = [{k: v for k, v in asdict(each).items() if v or k == "output"} for each in findings]
    return json.dumps(every)


def from_json(text: object) -> list[Finding]:
    """A run that was not checked has none."""
    return [Finding(**each) for each in json.loads(text)] if isinstance(text, str) else []
