"""Independence steps on a density of a few variables, from a proposal that learns it."""

from collections.abc import Callable

import numpy as np

from ..linalg import Array
from .evidence import Evidence
from .mixture import Mixture, log_sum

_MAX_COMPONENTS = 8


class Jumps:
    """The proposal learns from its own weighted candidates, never from the chains, so it may go on
    learning while they sample.
    """

    def __init__(
        self, log_density: Callable[[Array], Array], proposal: Mixture, rng: np.random.Generator
    ) -> None:
        self.log_density, self.proposal = log_density, proposal
        self.steps = 1
        self._phi: list[Array] = []
        self._values: list[Array] = []
        self._retired: list[tuple[Mixture, int]] = []  # with how many candidates each gave
        self._fresh = 0  # candidates from the present proposal
        for _ in range(8):
            self._candidates(150 + 25 * proposal.size, rng)
            self.learnt = self._learn() > 40 * proposal.size
            if self.learnt:
                break

    def start(self, chains: int, rng: np.random.Generator) -> Array:
        phi, logs = self._weighted()
        weights = np.exp(logs - logs.max())
        return phi[rng.choice(len(phi), chains, p=weights / weights.sum())]

    def __call__(self, phi: Array, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Enough steps to forget the start. It takes and gives points with their log densities."""
        if self._fresh > 0.6 * sum(count for _, count in self._retired):
            self._learn()
        chains, phi = len(phi), phi.copy()
        candidates, found = self._candidates(self.steps * chains, rng)
        gains = (found - self.proposal.log_density(candidates)).reshape(-1, chains)
        held = values - self.proposal.log_density(phi)
        for candidate, gain in zip(np.split(candidates, self.steps), gains, strict=True):
            taken = -rng.exponential(size=chains) < gain - held
            phi[taken], held[taken] = candidate[taken], gain[taken]
        return phi, held + self.proposal.log_density(phi)

    def evidence(self) -> Evidence:
        """The density's integral, by importance sampling."""
        logs = self._weighted()[1]
        weights = np.exp(logs - logs.max())
        error = np.sqrt(max(0, 1 / _worth(weights) - 1 / len(weights)))
        return Evidence(float(log_sum(logs)), float(error))

    def _candidates(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        phi = self.proposal.draw(count, rng)
        values = self.log_density(phi)
        self._phi.append(phi)
        self._values.append(values)
        self._fresh += count
        return phi, values

    def _weighted(self) -> tuple[Array, Array]:
        """Every candidate so far, and its log weight against the blend of the proposals."""
        phi = np.concatenate(self._phi)
        sources = [*self._retired, (self.proposal, self._fresh)]
        blend = [np.log(count) + used.log_density(phi) for used, count in sources if count]
        return phi, np.concatenate(self._values) - log_sum(np.array(blend))

    def _learn(self) -> float:
        """Refit the proposal, and return how many independent draws the candidates are worth."""
        self._retired.append((self.proposal, self._fresh))
        self._fresh = 0
        phi, logs = self._weighted()
        weights = np.exp(logs - logs.max())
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
