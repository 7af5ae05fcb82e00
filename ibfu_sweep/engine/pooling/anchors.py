"""Anchors: mixtures of the members' hyperpriors, each of which one set of chains samples.

With shares that undo the members' evidences, the chains visit every member's posterior in turn.
That is an expanded ensemble (Lyubartsev et al. 1992), with the member summed out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..hyperprior import Hyperprior
from ..linalg import Array
from .hyperprior_set import HyperpriorSet, log_ratios

_POINTS, _ITERATIONS = 3000, 10  # with which the draws are shared out


class Anchor(NamedTuple):
    """c components, each normal in the logs of the p free hyperparameters."""

    centres: Array  # (c, p)
    spreads: Array  # (c, p)
    log_shares: Array  # (c,)

    @classmethod
    def of(cls, priors: HyperpriorSet, visits: Array, log_evidence: Array) -> "Anchor":
        """Under which members with those evidences get these shares of the `visits`."""
        members, logs = priors.members, np.log(visits) - log_evidence
        centres = np.array([each.centre[each.free] for each in members])
        spreads = np.array([each.free_spread for each in members])
        return cls(centres, spreads, logs - np.logaddexp.reduce(logs))


class Mixture(Hyperprior):
    """An anchor's density, in the phi of one of the hyperpriors that it could mix."""

    def __init__(self, base: Hyperprior, anchor: Anchor) -> None:
        super().__init__(base.entries)
        self.means = (anchor.centres - base.centre[base.free]) / base.free_spread
        self.sds, self.log_shares = anchor.spreads / base.free_spread, anchor.log_shares
        # Its true curvature changes sign between the components, so Newton's method gets its mean.
        apart = self.means - self.means.mean(0)
        covariance = apart.T @ apart / len(apart) + np.diag((self.sds**2).mean(0))
        self._bend = np.linalg.inv(covariance) - np.eye(self.size)

    def log_ratio(self, phi: Array) -> Array:
        """Over the density of the base."""
        top = (logs := self._by_component(phi)).max(0)
        return top + np.log(np.exp((logs - top).clip(-60)).sum(0))

    def log_density(self, phi: Array) -> Array:
        return super().log_density(phi) + self.log_ratio(phi)

    def derivatives(self, phi: Array) -> tuple[Array, Array]:
        gradient, curvature = super().derivatives(phi)
        shares, precisions = softmax(self._by_component(phi), 0).T, self.sds**-2
        pull = shares @ (precisions * self.means) - phi * (shares @ precisions - 1)
        return gradient + pull, curvature + self._bend

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.means), count, p=softmax(self.log_shares))
        return self.means[chosen] + self.sds[chosen] * super().draw(count, rng)

    def _by_component(self, phi: Array) -> Array:
        return log_ratios(self.means, self.sds, phi) + self.log_shares[:, None]


def allot(priors: HyperpriorSet, lack: Array) -> tuple[Array, float]:
    """The members' shares of the visits that would soonest make up what each lacks.

    With them comes the count of independent draws that it would take. Both are as if there were no
    data. Member j needs lack_j times the integral of p_j^2 / q, where q is the mixture.
    """
    means, sds, own = priors.means, priors.sds, np.arange(_POINTS) % len(priors)
    phi = means[own] + sds[own] * np.random.default_rng(0).standard_normal(means[own].shape)
    densities = softmax(log_ratios(means, sds, phi), 0)  # over their even mixture
    densities /= densities.mean(1, keepdims=True)
    shares, squares = lack / lack.sum(), densities**2 / _POINTS
    for _ in range(_ITERATIONS):
        needs = lack * (squares @ (1 / (shares @ densities)))
        shares *= needs / (shares @ needs)
    return shares, float(needs.max())
