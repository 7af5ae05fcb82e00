"""What a sampler is given, and what it must do."""

from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from ..draws import Draws
from ..mcmc.evidence import Evidence
from ..mcmc.regions import Group, find_groups
from ..model import Model
from ..solvers.solver import Solver

Position = TypeVar("Position")


def usual_chains(model: Model) -> int:
    """Small problems run more, which spreads the cost of each call into NumPy."""
    return 32 if len(model.data) <= 50 else 16 if len(model.data) <= 150 else 8


class Start:
    """What samplers may start from."""

    def __init__(
        self, solver: Solver, rng: np.random.Generator, modes: Group | None = None, chains: int = 0
    ) -> None:
        self.solver, self.model, self.rng, self._modes = solver, solver.model, rng, modes
        self.chains = chains or usual_chains(self.model)

    @cached_property
    def groups(self) -> list[Group]:
        return find_groups(self.solver, self.rng, self._modes)


class Sampler(Protocol[Position]):
    """It moves all the chains at once. `Position` is their state, in any form that suits it."""

    moves: str  # a name for those that it makes. Results store it, and:
    declined: str | None  # why cheaper ones would not do
    restarts: bool  # whether, if the chains stick, it warms up again with a group added there

    def __init__(self, start: Start) -> None:
        """It draws every random number from `start.rng`."""

    def warm_up(self) -> Position:
        """Tune the moves, and give the chains' first state."""

    def step(self, state: Position) -> tuple[Position, float]:
        """One iteration, which leaves the exact posterior invariant, and a rate of acceptance."""

    def record(self, state: Position) -> Draws:
        """One joint draw from each chain."""

    def evidence(self) -> Evidence | None:
        """As if no constraint took mass from the prior. It is asked once, after the last step."""
