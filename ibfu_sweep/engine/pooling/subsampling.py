"""Choosing a pool's values of phi from many cheap candidates.

A candidate's tabulated marginal costs a tenth of a whole draw. Keeping each with a chance that
suits all the members together spends the whole draws where they count, however rough the proposal.
"""

from collections.abc import Callable

import numpy as np

from ..linalg import Array
from .assessment import assess
from .blend import Blend
from .continuation import Summit
from .hyperprior_set import Family
from .multiple_importance import Mixed, normalised
from .top_up import from_homes, top_up, top_up_counts

_FIRST = 1.5  # times the candidates that a perfect proposal would need, in the first round
_RICHER = 1.7  # the candidates' ESS over the one wanted
_TOP_UPS = 2
_MARGIN = 1.7  # over the ESS wanted, since the fields are not seen yet
_LEAST_CHANCE = 0.03
_ITERATIONS = 25


class Sieve:
    """A source whose points are `phi`, with the log intensities `own`."""

    def __init__(
        self,
        family: Family,
        marginal: Callable[[Array], Array],
        homes: list[list[Summit]],
        ess: float,
        rng: np.random.Generator,
    ) -> None:
        self.family, self.marginal = family, marginal
        self.candidates = candidates = Mixed(family)
        self._try(from_homes(homes, _FIRST * ess / family.overlaps.sum(1)), rng)
        for _ in range(_TOP_UPS):
            weights = normalised(candidates.log_weights())[0]
            found = assess(weights, candidates.phi)
            if not len(weak := np.flatnonzero(found.ess < _RICHER * ess)):
                break
            counts = top_up_counts(weights[weak], found.ess[weak], _RICHER * ess)
            theirs = [homes[j] for j in weak]
            self._try(
                top_up(candidates.phi, weights[weak], theirs, found.influential[weak], counts), rng
            )

        phi, (weights, self._log_totals) = candidates.phi, normalised(candidates.log_weights())
        self._means = weights @ phi
        self._precisions = 1 / (weights @ phi**2 - self._means**2).clip(1e-6)
        influence = self._influence(phi)
        costs = weights**2 * influence
        self._prices = _prices(costs, (weights * influence).sum(1) / (_MARGIN * ess))
        chances = _chances(self._prices @ costs)
        kept = rng.random(len(phi)) < chances
        self.phi, self.own = phi[kept], (candidates.intensity + np.log(chances))[kept]

    def log_intensity(self, points: Array) -> Array:
        intensity = self.candidates.log_intensity(points)
        logs = self.family.log_ratios(points) + self.marginal(points) - intensity
        weights = np.exp((logs - self._log_totals[:, None]).clip(-60, 10))
        return intensity + np.log(_chances(self._prices @ (weights**2 * self._influence(points))))

    def _try(self, blend: Blend, rng: np.random.Generator) -> None:
        phi = blend.draw(rng)
        values = self.marginal(phi)
        self.candidates.add(blend, phi[np.isfinite(values)], values[np.isfinite(values)])

    def _influence(self, phi: Array) -> Array:
        """A guess at how much each point adds to the error of each member's sds, (j, n)."""
        pulled = self._precisions * self._means
        distance = self._precisions @ (phi**2).T - 2 * pulled @ phi.T
        distance += (pulled * self._means).sum(1, keepdims=True)
        return 1 + (distance / phi.shape[1]) ** 2


def _chances(worths: Array) -> Array:
    return np.sqrt(worths, dtype=float).clip(_LEAST_CHANCE, 1)


def _prices(costs: Array, limits: Array) -> Array:
    """The Lagrange multipliers of the fewest draws that keep each member's variance in its limit.

    That variance is the sum over the candidates of `costs` / chances.
    """
    limits = np.maximum(limits, 1.2 * costs.sum(1))
    prices, quick = 1 / limits**2, costs.astype(np.float32)
    for _ in range(_ITERATIONS):
        chances = _chances(prices.astype(np.float32) @ quick).astype(np.float32)
        prices *= ((quick @ (1 / chances) / limits) ** 2).clip(0.3, 3)
    return prices
