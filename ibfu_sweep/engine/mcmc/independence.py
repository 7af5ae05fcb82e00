"""Independence Metropolis steps (Tierney 1994), on a density of a few variables.

The proposal is learnt by adaptive multiple importance sampling (Cornuet et al. 2012), from its
own candidates and never from the chains. So it may go on learning while they sample.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax

from ..linalg import Array
from ..tuning import TUNING
from .evidence import Evidence
from .mixture import AdaptiveMixture, effective_size


class IndependenceMetropolis:
    def __init__(
        self, density: Callable[[Array], Array], proposal: AdaptiveMixture, rng: np.random.Generator
    ) -> None:
        """`density` gives logs. `learnt` then says whether the proposal came to fit it."""
        self.log_density, self.proposal = density, proposal
        self.steps = 1  # that it takes to forget a start
        self._points: list[Array] = []
        self._values: list[Array] = []
        self._retired: list[tuple[AdaptiveMixture, int]] = []  # with how many candidates each gave
        self._fresh = 0  # candidates from the present proposal
        for _ in range(8):
            self._candidates(150 + 25 * proposal.size, rng)
            self.learnt = self._learn() > 40 * proposal.size
            if self.learnt:
                break

    @property
    def fits(self) -> bool:
        return self.learnt and self.steps <= TUNING.most_steps

    def start(self, chains: int, rng: np.random.Generator) -> Array:
        points, logs = self._weighted()
        return points[rng.choice(len(points), chains, p=softmax(logs))]

    def step(self, points: Array, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Enough steps to forget the start. It takes and gives points with their log densities."""
        if self._fresh > 0.6 * sum(count for _, count in self._retired):
            self._learn()
        chains, points = len(points), points.copy()
        candidates, found = self._candidates(self.steps * chains, rng)
        gains = (found - self.proposal.log_density(candidates)).reshape(-1, chains)
        held = values - self.proposal.log_density(points)
        for candidate, gain in zip(np.split(candidates, self.steps), gains, strict=True):
            taken = -rng.exponential(size=chains) < gain - held
            points[taken], held[taken] = candidate[taken], gain[taken]
        return points, held + self.proposal.log_density(points)

    def evidence(self) -> Evidence:
        """The density's integral, by importance sampling."""
        logs = self._weighted()[1]
        error = np.sqrt(max(0, 1 / effective_size(softmax(logs)) - 1 / len(logs)))
        return Evidence(float(logsumexp(logs)), float(error))

    def _candidates(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        self._points.append(self.proposal.draw(count, rng))
        self._values.append(self.log_density(self._points[-1]))
        self._fresh += count
        return self._points[-1], self._values[-1]

    def _weighted(self) -> tuple[Array, Array]:
        """Every candidate so far, and its log weight against all the proposals together."""
        points = np.concatenate(self._points)
        sources = [*self._retired, (self.proposal, self._fresh)]
        each = [np.log(count) + used.log_density(points) for used, count in sources if count]
        return points, np.concatenate(self._values) - np.logaddexp.reduce(each)

    def _learn(self) -> float:
        """Refit the proposal, and return the candidates' ESS."""
        self._retired.append((self.proposal, self._fresh))
        self._fresh = 0
        points, logs = self._weighted()
        flattened = weights = np.exp(logs - logs.max())
        ess, least = effective_size(weights), min(3 * points.shape[1], (weights > 0).sum() / 4)
        while effective_size(flattened) < least:
            flattened = flattened**0.8
        most = TUNING.most_components
        self.proposal = self.proposal.adapted(points, weights, ess, most, flattened)

        # The mean weight that a draw from the posterior would have under the new proposal is
        # about the number of steps that it takes to leave that draw.
        logs = np.concatenate(self._values) - self.proposal.log_density(points)
        gains, shares = np.exp(logs - logs.max()), weights / weights.sum()
        stay = (shares @ gains) * (shares[gains > 0] / gains[gains > 0]).sum()
        self.steps = int(np.clip(np.round(2.3 * stay), 1, 30))
        return ess
