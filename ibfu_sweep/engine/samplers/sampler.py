"""What a sampler is given, and what it must do."""

from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ..draws import Draws
from ..laplace.initialise import initialise
from ..laplace.newton import LaplaceComponent
from ..mcmc.evidence import Evidence
from ..mcmc.state import Target
from ..mcmc.surrogate_transition import SurrogateTransition
from ..model import Model
from ..tuning import TUNING

Position = TypeVar("Position")


class Start:
    """What samplers may start from. Each part is found once, when the first of them asks."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.rng, size = model, rng, len(model.data)
        # Small problems run more chains, which spreads the cost of each call into NumPy.
        self.chains = 32 if size <= 50 else 16 if size <= 150 else 8 if size <= 400 else 4

    @cached_property
    def groups(self) -> list[list[LaplaceComponent]]:
        """Where the mass lies. One linearisation suits each group, and its first is a mode."""
        return initialise(self.model, self.rng)

    @property
    def components(self) -> list[LaplaceComponent]:
        return [each for group in self.groups for each in group]

    @cached_property
    def tangent(self) -> Target:
        """Linearised at the heaviest mode."""
        return Target.tangent(self.model, self.groups[0][0].kappa)

    @cached_property
    def transition(self) -> SurrogateTransition:
        return SurrogateTransition(self.tangent, self.components, self.rng)

    def too_many_hyperparameters(self) -> "Declined | None":
        """Several outputs multiply them, until no one mixture can propose them all."""
        few = self.model.hyperprior.size <= TUNING.most_proposed
        if self.model.data.outputs == 1 or (few and self.transition.independence.fits):
            return None
        return Declined("no mixture of Student-t distributions fits the hyperparameters")


class Declined(NamedTuple):
    """Why a method does not suit a problem. The user sees it, in the column `declined`."""

    reason: str

    @classmethod
    def nonlinear(cls, sd: float, limit: float) -> Self:
        return cls(f"eta is too nonlinear (sd of log weights {sd:.2g}, limit {limit:g})")


class StepInfo(NamedTuple):
    acceptance: float  # of the sampler's main proposal, over the chains


class Sampler(Protocol[Position]):
    """It moves all the chains at once. `Position` is their state, in any form that suits it."""

    # If the chains stick: go on, make way for the next sampler, or warm up again with a group
    # added where they stuck.
    when_stuck: ClassVar[Literal["continue", "decline", "restart"]]

    @classmethod
    def warm_up(cls, start: Start) -> tuple[Self, Position] | Declined:
        """The tuned sampler and the chains' first state, or why it does not suit the model."""

    def step(self, state: Position, rng: np.random.Generator) -> tuple[Position, StepInfo]:
        """One iteration, which leaves the exact posterior invariant."""

    def record(self, state: Position, rng: np.random.Generator) -> Draws:
        """One joint draw from each chain."""

    def evidence(self, rng: np.random.Generator) -> Evidence | None:
        """Less the model's `log_constant`. It is asked once, after the last step."""
