"""A pool of weighted draws, and how well it serves each hyperprior."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg import Array, Indices, Mask
from ..model import Model
from ..sampling.sampler import MAX_RHAT
from ..sampling.trace import Draws

_RHAT_GROUPS = 8
_MOST_BYTES = 300e6  # of a pool's draws. Summarising them takes as much again, twice over.


def capacity(sites: int, parameters: int) -> int:
    """The most draws that a pool may hold. With few sites, its weights take the room."""
    return int(_MOST_BYTES / 8 / max(sites * (2 * parameters + 6), 600))


class Assessment(NamedTuple):
    """One entry for each hyperprior assessed."""

    ess: Array  # the least of the weights', and of every quantity's mean and sd
    rhat: Array
    influential: Indices  # the draw that most unsettles the worst quantity

    def passes(self, min_ess: float) -> Mask:
        return (self.ess >= min_ess) & (self.rhat <= MAX_RHAT)


@dataclass(frozen=True)
class Pool:
    model: Model
    draws: Draws  # n of them
    log_weights: Array  # (j, n), whose exponentials sum to each evidence
    chain: Indices | None = None  # (n,), from 0. None if the draws are independent.
    anchor_error: float = 0.0  # in every log evidence, and common to the chains

    @cached_property
    def _normalised(self) -> tuple[Array, Array]:
        top = self.log_weights.max(1, keepdims=True)
        weights = np.exp((self.log_weights - top).clip(-60))
        total = weights.sum(1, keepdims=True)
        return weights / total, (top + np.log(total))[:, 0]

    @property
    def weights(self) -> Array:
        return self._normalised[0]

    @property
    def log_evidence(self) -> Array:
        return self._normalised[1] + self.model.log_constant

    @property
    def evidence_error(self) -> Array:
        shares = self.weights
        if self.chain is not None:
            shares = np.array([np.bincount(self.chain, row) for row in shares])
        return np.hypot(shares.std(1, ddof=1) * np.sqrt(shares.shape[1]), self.anchor_error)

    def assess(self, which: Indices, sites: int | None = None) -> Assessment:
        """From the scatter between independent replicates: the chains, or else the draws.

        With c_r the weighted sum over replicate r of a quantity less its mean, the variance of
        that mean is the sum of c_r^2. The same goes for its squared deviations. The first `sites`
        alone give a quicker guide.
        """
        weights, values = self.weights[which], self._quantities(sites)
        values -= weights.mean(0) @ values
        mean, count = weights @ values, len(values)
        variance, fourth = _central_sums(weights, values, mean)
        variance = variance.clip(1e-300)
        if self.chain is None:
            of_mean, of_fourth = _central_sums(weights**2, values, mean)
            of_variance = of_fourth - 2 * variance * of_mean
            of_variance += variance**2 * (weights**2).sum(1, keepdims=True)
        else:
            count = int(self.chain.max()) + 1
            masses, firsts, seconds = _by_group(weights, values, mean, self.chain)
            of_mean, of_variance = (firsts**2).sum(0), ((seconds - masses * variance) ** 2).sum(0)
        ess = np.minimum(variance / of_mean, (fourth - variance**2) / of_variance)

        group = (np.arange(count) if self.chain is None else self.chain) % _RHAT_GROUPS
        masses, firsts, _ = _by_group(weights, values, mean, group)
        between = (firsts**2 / masses).sum(0) / variance
        # A quantity that does not vary, such as a parameter held at its bound, has no error.
        still = variance < 1e-20 + 1e-7 * mean**2
        ess[still], between[still] = np.inf, 0
        ess = np.nan_to_num(ess * (count - 1) / count, posinf=np.inf)
        worst, rows = ess.argmin(1), np.arange(len(ess))
        distance = (values[:, worst].T - mean[rows, worst, None]) ** 2 / variance[rows, worst, None]
        return Assessment(
            np.minimum(ess.min(1), 1 / (weights**2).sum(1)),
            (1 - between.max(1)).clip(1e-12) ** -0.5,
            (weights * (1 + distance)).argmax(1),
        )

    def _quantities(self, sites: int | None) -> Array:
        draws = self.draws
        theta = self.model.theta(draws.kappa[..., :sites]).reshape(len(draws.phi), -1)
        return np.hstack([draws.phi, theta, draws.delta[:, :sites], draws.y[:, :sites]])


def _central_sums(weights: Array, values: Array, mean: Array) -> tuple[Array, Array]:
    """The weighted sums of (values - mean) to the powers 2 and 4, each (j, quantities)."""
    squares, mass = values**2, weights.sum(1, keepdims=True)
    one, two, three, four = (weights @ v for v in (values, squares, squares * values, squares**2))
    second = two - mean * (2 * one - mean * mass)
    fourth = four - mean * (4 * three - mean * (6 * two - mean * (4 * one - mean * mass)))
    return second, fourth


def _by_group(weights: Array, values: Array, mean: Array, group: Indices) -> list[Array]:
    """The same to the powers 0, 1 and 2, for each group of the draws."""
    found = []
    for label in np.unique(group):
        rows = np.flatnonzero(group == label)
        part, some = weights.take(rows, 1), values[rows]
        mass, one = part.sum(1, keepdims=True), part @ some
        found.append((mass, one - mean * mass, part @ some**2 - mean * (2 * one - mean * mass)))
    return [np.array(column) for column in zip(*found, strict=True)]
