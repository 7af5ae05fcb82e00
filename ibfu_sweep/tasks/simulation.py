"""The tasks of `simulate`: one run of the program, and the fit that follows a round."""

from dataclasses import dataclass, replace
from typing import Any

from ..engine.linalg import Array
from ..program.attempts import Cut, Ending, Program, Run
from ..search.design import Point, Region
from ..study.settings import Settings
from .context import Context
from .models import train_emulators
from .placing import Placing

_ESS, _DRAWS = 100, 5000  # enough to say where a posterior lies


@dataclass(frozen=True)
class SimulationTask:
    of: Run

    def run(self, program: Program) -> Ending | Cut:
        try:
            return program.make(self.of)
        except Cut as cut:
            return cut


@dataclass(frozen=True, eq=False)
class RoundTask:
    """It brings its own problem, which has the runs so far."""

    region: Region
    settings: Settings
    failed: Array  # rows of the region
    count: int  # of runs to place

    def run(self, _: object) -> tuple[dict[str, Any], list[Point]]:
        problem = self.region.problem
        context = Context(problem, train_emulators(problem))
        settings = replace(self.settings, min_ess=_ESS, max_draws=_DRAWS)
        posterior, chains = context.fit(problem, settings)
        placing = Placing(context, posterior, self.region, settings.random_stream(problem, 4))
        findings = placing.findings() | {"converged": bool(chains.converged)}
        return findings, self.region.points(placing.next_runs(self.count, self.failed))
