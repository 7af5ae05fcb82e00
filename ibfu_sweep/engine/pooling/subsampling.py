"""Which candidates of phi deserve a whole draw: optimal Poisson subsampling (Chromy 1987).

A candidate's marginal costs a tenth of a whole draw. So many are made, each is kept with
a probability of its own, and its weight is divided by that. The probabilities are those that keep
the fewest, while holding every member's Monte Carlo variance within its limit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..assessment import assess
from ..linalg import Array, Indices
from .continuation import Components
from .hyperprior_set import HyperpriorSet
from .multiple_importance import (
    MixtureSource,
    MultipleImportanceSample,
    adapt_proposal,
    around,
    normalised,
)

_FIRST = 1.5  # times the candidates that a perfect proposal would need, in the first round
_ROUNDS = 3
_MARGIN = 1.7  # over the ESS wanted, since the fields are not seen yet
_LEAST_PROBABILITY, _ANY = 0.03, 1e-3  # of a candidate, and of a whole draw
Marginal = Callable[[Array], Array]  # the central member's log posterior, approximately


def draw_candidates(
    priors: HyperpriorSet,
    marginal: Marginal,
    components: list[Components],
    ess: float,
    rng: np.random.Generator,
) -> MultipleImportanceSample:
    candidates, counts = MultipleImportanceSample(priors), _FIRST * ess / priors.overlaps.sum(1)
    source = MixtureSource([p for j, n in enumerate(counts) for p in around(components[j], n)])
    while True:
        values = marginal(phi := source.draw(rng))
        candidates.add(source, phi[np.isfinite(values)], values[np.isfinite(values)])
        if len(candidates.sources) == _ROUNDS:
            return candidates
        weights = normalised(candidates.log_weights())[0]
        found = assess(weights, candidates.phi)
        if not len(weak := np.flatnonzero(found.ess < _MARGIN * ess)):
            return candidates
        lacking = weights[weak], found.pick(weak), [components[j] for j in weak]
        source, _ = adapt_proposal(candidates.phi, *lacking, _MARGIN * ess)


@dataclass(frozen=True)
class PoissonSubsample:
    """Member j's variance is the sum, over the candidates, of v_j / p.

    v_j is a candidate's squared weight times its influence, and p its probability. The fewest are
    kept with p = sqrt(sum_j multiplier_j v_j), where those are the limits' Lagrange multipliers.
    """

    candidates: MultipleImportanceSample
    marginal: Marginal
    log_evidences: Array  # (j,), as the candidates estimate them
    means: Array  # (j, p), of each member's posterior
    precisions: Array  # (j, p)
    multipliers: Array  # (j,)

    @classmethod
    def design(
        cls, candidates: MultipleImportanceSample, marginal: Marginal, ess: float
    ) -> tuple["PoissonSubsample", Array]:
        """With each candidate's probability."""
        phi, (weights, log_evidences) = candidates.phi, normalised(candidates.log_weights())
        means = weights @ phi
        precisions = 1 / (weights @ phi**2 - means**2).clip(1e-6)
        unsolved = cls(candidates, marginal, log_evidences, means, precisions, np.empty(0))
        influence = unsolved._influence(phi)
        variances = weights**2 * influence
        multipliers = _multipliers(variances, (weights * influence).sum(1) / (_MARGIN * ess))
        return replace(unsolved, multipliers=multipliers), _probabilities(multipliers, variances)

    def log_intensity(self, points: Array) -> Array:
        """Of the candidates that are kept."""
        intensity = self.candidates.log_intensity(points)
        logs = self.candidates.priors.log_ratios(points) + self.marginal(points) - intensity
        weights = np.exp((logs - self.log_evidences[:, None]).clip(-60, 10))
        variances = weights**2 * self._influence(points)
        return intensity + np.log(_probabilities(self.multipliers, variances))

    def _influence(self, phi: Array) -> Array:
        """A guess at how much each point adds to the error of each member's sds, (j, n)."""
        pulled = self.precisions * self.means
        distance = self.precisions @ (phi**2).T - 2 * pulled @ phi.T
        distance += (pulled * self.means).sum(1, keepdims=True)
        return 1 + (distance / phi.shape[1]) ** 2


def subsample(weights: Array, ess: float, rng: np.random.Generator) -> tuple[Indices, Array]:
    """The fewest draws that leave each row of weights about this ESS, and their log weights."""
    variances, limits = weights**2, np.full(len(weights), 1 / ess)
    probability = _probabilities(_multipliers(variances, limits, _ANY), variances, _ANY)
    # Systematically, which spreads them along each chain.
    kept = np.flatnonzero(np.diff(np.floor(probability.cumsum() + rng.random()), prepend=0))
    return kept, np.log(weights[:, kept] / probability[kept])


def _probabilities(
    multipliers: np.ndarray, variances: np.ndarray, least: float = _LEAST_PROBABILITY
) -> Array:
    return np.sqrt(multipliers @ variances).clip(least, 1)


def _multipliers(variances: Array, limits: Array, least: float = _LEAST_PROBABILITY) -> Array:
    """Each grows while its member's variance exceeds the limit, and otherwise shrinks."""
    limits = np.maximum(limits, 1.2 * variances.sum(1))  # keeping them all must be enough
    multipliers, quick = 1 / limits**2, variances.astype(np.float32)
    for _ in range(25):
        reached = quick @ (1 / _probabilities(multipliers.astype(np.float32), quick, least))
        multipliers *= ((reached / limits) ** 2).clip(0.3, 3)
    return multipliers
