"""What every task is given: the problem and its emulators, which each worker receives once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from ..engine.emulators.simulator import Simulator
from ..engine.fit import fit
from ..engine.model import Model
from ..engine.posterior import Posterior
from ..engine.samplers.chains import Chains
from ..search.variants import variant
from ..store.folder import TrainedEmulator
from ..store.journal import Record
from ..study.problem import Problem
from ..study.settings import Settings
from .models import build_model, build_simulator


@dataclass(frozen=True)
class Context:
    problem: Problem
    emulators: tuple[TrainedEmulator, ...] = ()  # one for each output, unless eta is a function

    @cached_property
    def simulator(self) -> Simulator:
        return build_simulator(self.problem, self.emulators)

    def seen(self, settings: Settings) -> Problem:
        """The problem with the observations that this run is given."""
        return variant(self.problem, settings, self.simulator)

    def model(self, problem: Problem, settings: Settings) -> Model:
        return build_model(problem, self.simulator, settings)

    def fit(self, problem: Problem, settings: Settings) -> tuple[Posterior, Chains]:
        """The random stream, too, depends on no observation that `problem` lacks."""
        model, rng = self.model(problem, settings), settings.random_stream(problem)
        return fit(model, rng, settings.min_ess, settings.max_draws, settings.algorithm)


class Task(Protocol):
    """A frozen dataclass, so that it can be hashed and sent to a worker. It stores nothing."""

    def run(self, context: Context) -> list[Record]: ...
