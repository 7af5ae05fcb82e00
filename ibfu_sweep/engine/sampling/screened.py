"""The move for a simulator that is close to linear wherever the posterior lies."""

import numpy as np

from ..linalg import Array
from .marginal import TabulatedMarginal
from .mixture import Mixture, log_sum
from .modes import Mode
from .state import State, Target, decide

_MAX_COMPONENTS = 8


class ScreenedJumps:
    """Several cheap independence steps on the surrogate's marginal for phi, a fresh draw of kappa
    from the surrogate, and then one correction against the true simulator.

    The cheap steps are reversible for the surrogate, so the correction is the ratio of the two
    states' weights (Liu's surrogate transition). The proposal learns from its own weighted
    candidates, never from the chains, so it may go on learning while they sample.
    """

    def __init__(self, target: Target, modes: list[Mode], rng: np.random.Generator) -> None:
        self.target = target
        self.proposal = Mixture.of_modes(modes)
        self.marginal = TabulatedMarginal(target.model, target.surrogates)
        self.steps = 1
        self._phi: list[Array] = []
        self._values: list[Array] = []
        self._retired: list[tuple[Mixture, int]] = []  # with how many candidates each gave
        self._fresh = 0  # candidates from the present proposal
        for _ in range(8):
            self._candidates(150 + 25 * self.proposal.size, rng)
            if self._learn() > 40 * self.proposal.size:
                break

    def start(self, chains: int, rng: np.random.Generator) -> State:
        phi, weights = self._weighted()
        phi = phi[rng.choice(len(phi), chains, p=weights / weights.sum())]
        return self._draw(phi, rng)

    def __call__(self, state: State, rng: np.random.Generator) -> State:
        if self._fresh > 0.6 * sum(count for _, count in self._retired):
            self._learn()
        chains = len(state.phi)
        candidates, values = self._candidates(self.steps * chains, rng)
        gains = (values - self.proposal.log_density(candidates)).reshape(-1, chains)
        phi = state.phi.copy()
        before = self.marginal(phi)
        held = before - self.proposal.log_density(phi)
        for candidate, gain in zip(np.split(candidates, self.steps), gains, strict=True):
            taken = -rng.exponential(size=chains) < gain - held
            phi[taken], held[taken] = candidate[taken], gain[taken]
        proposed = self._draw(phi, rng)
        after = held + self.proposal.log_density(phi)
        log_ratio = (proposed.frame.log_marginal - after) - (state.frame.log_marginal - before)
        return decide(state, proposed, log_ratio, rng)[0]

    def _draw(self, phi: Array, rng: np.random.Generator) -> State:
        z = rng.standard_normal((len(phi), *self.target.centres.shape[1:]))
        return self.target.state(np.zeros(len(phi), dtype=np.intp), phi, z)

    def _candidates(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        phi = self.proposal.draw(count, rng)
        values = self.marginal(phi)
        self._phi.append(phi)
        self._values.append(values)
        self._fresh += count
        return phi, values

    def _weighted(self) -> tuple[Array, Array]:
        """Every candidate so far, weighted against the blend of the proposals that gave them."""
        phi = np.concatenate(self._phi)
        blend = [np.log(count) + used.log_density(phi) for used, count in self._retired]
        logs = np.concatenate(self._values) - log_sum(np.array(blend))
        return phi, np.exp(logs - logs.max())

    def _learn(self) -> float:
        """Refit the proposal, and return how many independent draws the candidates are worth."""
        self._retired.append((self.proposal, self._fresh))
        self._fresh = 0
        phi, weights = self._weighted()
        worth = _worth(weights)
        size = self.proposal.size
        flattened = weights
        while _worth(flattened) < min(3 * size, 0.25 * np.count_nonzero(weights)):
            flattened = flattened**0.8
        affordable = min(_MAX_COMPONENTS, worth / (0.8 * size**2 + 30))
        if size and len(self.proposal.weights) + 1 < affordable:
            self.proposal = self.proposal.split(phi, weights)
        self.proposal = self.proposal.refit(phi, flattened, _worth(flattened))

        # The mean weight that a draw from the posterior would have under the new proposal is
        # about the number of steps that it takes to leave that draw.
        logs = np.concatenate(self._values) - self.proposal.log_density(phi)
        gains, shares = np.exp(logs - logs.max()), weights / weights.sum()
        kept = gains > 0
        stay = (shares @ gains) * (shares[kept] / gains[kept]).sum()
        self.steps = int(np.clip(np.round(2.3 * stay), 1, 30))
        return worth


def _worth(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())
