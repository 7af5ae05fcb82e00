"""Many cheap steps for one costly correction: the surrogate transition (Liu 2001, section 9.4).

The cheap steps move phi on the linearised model's marginal, and kappa is drawn afresh from that
model. They are reversible for it, so the correction is the ratio of the two states' weights.
"""

import numpy as np

from ..laplace.marginal import TabulatedMarginal
from ..laplace.newton import LaplaceComponent
from ..linalg import Array
from .independence import IndependenceMetropolis
from .mixture import AdaptiveMixture
from .state import State, Target, metropolis_accept


class SurrogateTransition:
    """Its methods take any target with the same linearisation, in any coordinates."""

    def __init__(
        self, target: Target, components: list[LaplaceComponent], rng: np.random.Generator
    ) -> None:
        self.marginal = TabulatedMarginal(target.model, target.linearisation)
        proposal = AdaptiveMixture.of_components(components)
        self.independence = IndependenceMetropolis(self.marginal, proposal, rng)
        self._last = np.zeros((0, 0)), np.zeros(0)  # the chains' phi, and its marginal

    def draw(self, target: Target, chains: int, rng: np.random.Generator) -> State:
        """From the linearised posterior, uncorrected."""
        return target.draw(self.independence.start(chains, rng), rng)

    def step(self, target: Target, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        """With each chain's chance of acceptance."""
        before = self._marginal_of(state)
        phi, after = self.independence.step(state.phi, before, rng)
        new = target.draw(phi, rng)
        tabulation = (new.whitening.log_marginal - after) - (state.whitening.log_marginal - before)
        state, chance = metropolis_accept(state, new, tabulation, rng)
        self._last = state.phi.copy(), np.where((state.phi == phi).all(1), after, before)
        return state, chance

    def correction(self, state: State) -> Array:
        """The log of the exact density over the cheap one, which is 0 where nothing leads."""
        ratio = state.whitening.log_marginal - self._marginal_of(state) + state.log_weight
        return np.where(state.reachable, ratio, np.inf)

    def _marginal_of(self, state: State) -> Array:
        phi, values = self._last
        return values if np.array_equal(phi, state.phi) else self.marginal(state.phi)
