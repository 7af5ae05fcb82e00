"""A density of a few variables, by adaptive multiple importance sampling (Cornuet et al. 2012).

Its candidates also serve independence Metropolis steps. The proposal learns from them, and never
from the chains, so it may go on learning while they sample. A share still comes from the first
proposal (Hesterberg 1995), so that no minor mode is forgotten.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax

from ..linalg import Array
from ..tuning import TUNING
from .evidence import Evidence
from .mixture import AdaptiveMixture, effective_size

_DEFENSIVE = 0.15
_ENOUGH = 3000  # candidates to learn from


class AdaptiveImportance:
    def __init__(
        self,
        density: Callable[[Array], Array],
        first: AdaptiveMixture,
        rng: np.random.Generator,
        learnt: AdaptiveMixture | None = None,
    ) -> None:
        """`density` gives logs. A proposal may have been `learnt` for a like one."""
        self.log_density, self.first, self.proposal = density, first, learnt or first
        self.steps = 1  # of independence Metropolis, that it takes to forget a start
        self.ess = 0.0  # of the candidates
        self._points, self._values = np.zeros((0, first.size)), np.zeros(0)
        self._intensity = np.zeros(0)  # the log of all the retired proposals', at each point
        self._retired: list[tuple[AdaptiveMixture, int]] = []  # with how many candidates each gave
        self._fresh: list[tuple[Array, Array]] = []  # from the present proposal, with their values
        self._gains: list[Array] = []
        self.hopeless = False  # whether more candidates are unlikely to make it fit
        for rounds in range(1, 9):
            self.candidates(150 + 25 * first.size, rng)
            self._learn()
            self.hopeless = rounds >= 4 and self.ess < rounds * first.size and not self.fits
            if self.fits or self.hopeless:
                break

    @property
    def fits(self) -> bool:
        return self.ess >= 20 * self.first.size and self.steps <= TUNING.most_steps

    def log_proposal(self, points: Array) -> Array:
        learnt = np.log(1 - _DEFENSIVE) + self.proposal.log_density(points)
        return np.logaddexp(learnt, np.log(_DEFENSIVE) + self.first.log_density(points))

    def candidates(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """With the log of the density over the proposal's at each."""
        points, defensive = self.proposal.draw(count, rng), rng.random(count) < _DEFENSIVE
        points[defensive] = self.first.draw(defensive.sum(), rng)
        self._fresh.append((points, values := self.log_density(points)))
        self._gains.append(values - self.log_proposal(points))
        return points, self._gains[-1]

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        return rng.choice(self._points, count, p=softmax(self._values - self._intensity))

    def keep_learning(self) -> None:
        """Whenever the candidates have doubled, while that could save more than it costs."""
        doubled = sum(len(points) for points, _ in self._fresh) > len(self._points)
        if doubled and self.steps > 2 and len(self._points) < _ENOUGH:
            self._learn()

    def evidence(self) -> Evidence:
        """The density's integral, from the later half of the candidates.

        Each is weighed against its own proposal. Against later ones, which were fitted to it, the
        integral would come out low.
        """
        logs = np.concatenate(self._gains)
        logs = logs[len(logs) // 2 :]
        error = np.sqrt(max(0, 1 / effective_size(softmax(logs)) - 1 / len(logs)))
        return Evidence(float(logsumexp(logs) - np.log(len(logs))), float(error))

    def _learn(self) -> None:
        """Every candidate so far is weighed against all the proposals together."""
        new, values = map(np.concatenate, zip(*self._fresh, strict=True))
        sources = [(self.first, _DEFENSIVE * len(self._points)), *self._retired]
        earlier = [np.log(count) + used.log_density(new) for used, count in sources if count]
        intensity = np.append(
            self._intensity, np.logaddexp.reduce([*earlier, -np.inf + 0 * new.sum(1)])
        )
        points = self._points = np.concatenate([self._points, new])
        self._values, self._fresh = np.append(self._values, values), []
        self._intensity = np.logaddexp(intensity, np.log(len(new)) + self.log_proposal(points))
        self._retired.append((self.proposal, round((1 - _DEFENSIVE) * len(new))))

        logs = self._values - self._intensity
        flattened = weights = np.exp(logs - logs.max())
        self.ess, least = effective_size(weights), min(3 * points.shape[1], (weights > 0).sum() / 4)
        while effective_size(flattened) < least:
            flattened = flattened**0.8
        most = TUNING.most_components
        self.proposal = self.proposal.adapted(points, weights, self.ess, most, flattened)

        # The mean weight that a draw from the posterior would have under the new proposal is
        # about the number of steps that it takes to leave that draw.
        logs = self._values - self.log_proposal(points)
        gains, shares = np.exp(logs - logs.max()), weights / weights.sum()
        stay = (shares @ gains) * (shares[gains > 0] / gains[gains > 0]).sum()
        self.steps = int(np.clip(np.round(1.8 * stay), 1, 30))
