"""Summaries of posterior draws, under one weighting of them or many."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .draws import Draws
from .linalg import Array, Indices
from .model import Model


class Band(NamedTuple):
    """A mean, a standard deviation and a central 95% interval."""

    mean: Array
    sd: Array
    q025: Array
    q975: Array


class Weighting(NamedTuple):
    """j posteriors that share n draws."""

    weights: Array  # (j, n), each row summing to 1
    rows: Indices  # (j, r), draws that stand for each with equal weight

    @classmethod
    def even(cls, count: int) -> "Weighting":
        return cls(np.full((1, count), 1 / count), np.arange(count)[None])

    @classmethod
    def resampled(cls, weights: Array, count: int, rng: np.random.Generator) -> "Weighting":
        """Systematically, which adds the least noise."""
        marks = (np.arange(count) + rng.random()) / count
        rows = np.array([row.cumsum().searchsorted(marks) for row in weights])
        return cls(weights, rows.clip(max=weights.shape[1] - 1))

    def thinned(self, count: int) -> tuple[Indices, "Weighting"]:
        """The draws that give each posterior `count`, and the weighting over those alone."""
        spaced = np.unique(np.linspace(0, self.rows.shape[1] - 1, count).astype(int))
        rows = _coupled(self.weights, len(spaced)) if len(self.rows) > 1 else self.rows[:, spaced]
        kept, places = np.unique(rows, return_inverse=True)
        rows = places.reshape(rows.shape)
        weights = np.array([np.bincount(row, minlength=len(kept)) for row in rows])
        return kept, Weighting(weights / len(spaced), rows)


def _coupled(weights: Array, count: int) -> Indices:
    """Multinomial draws for each row of weights, of which similar rows share as many as they can.

    Each draw has the arrivals of a Poisson process, which a row's weight hastens, and the row takes
    the first to come. Common random numbers also keep a sweep's figures smooth.
    """
    depth = int(count * weights.max() + 4 * np.sqrt(count * weights.max())) + 2
    arrivals = np.random.default_rng(0).exponential(size=(depth, weights.shape[1])).cumsum(0)
    rows = []
    for row in weights:
        near = np.argpartition(-row / arrivals[0], min(count, len(row)) - 1)[:count]
        first = np.argpartition((-row[near] / arrivals[:, near]).ravel(), count - 1)[:count]
        rows.append(near[first % len(near)])
    return np.array(rows)


class Sampled(NamedTuple):
    """A field at k points, in n states of the sampler.

    Moments given the state average with less noise than the draws themselves.
    """

    values: Array  # (n, t, k), t draws in each state
    means: Array  # (n, k)
    variances: Array  # (n, k)

    @classmethod
    def of(cls, values: Array, means: Array | None = None) -> "Sampled":
        means = values.mean(1) if means is None else means
        return cls(values, means, ((values - means[:, None]) ** 2).mean(1))

    @classmethod
    def of_gaussians(cls, means: Array, sds: Array, normals: Array) -> "Sampled":
        return cls(means + sds * normals, means.mean(1), means.var(1) + (sds**2).mean(1))

    def scaled(self, factor: Array | float, offset: float = 0.0) -> "Sampled":
        values, means, variances = self
        return Sampled(offset + factor * values, offset + factor * means, factor**2 * variances)

    def mapped(self, function: Callable[[Array], Array]) -> "Sampled":
        return Sampled.of(function(self.values))

    def band(self, weighting: Weighting | None = None) -> Band:
        """Each entry is (j, k). By default j is 1, and the draws weigh the same."""
        weights, rows = weighting or Weighting.even(len(self.means))
        centre = weights.mean(0) @ self.means
        centred = self.means - centre
        mean = weights @ centred
        variance = weights @ (self.variances + centred**2) - mean**2
        # Single precision is ample for a centred quantile, and sorts faster.
        by_point = (self.values - centre).astype(np.float32).transpose(2, 0, 1).copy()
        ends = np.array([_ends(by_point.take(row, 1).reshape(len(centre), -1)) for row in rows])
        return Band(centre + mean, np.sqrt(variance.clip(0)), *(centre + ends.swapaxes(0, 1)))


def _ends(draws: Array) -> Array:
    """The 2.5% and 97.5% quantiles of each row, which is sorted in place."""
    draws.sort(1)
    places = np.array([0.025, 0.975]) * (draws.shape[1] - 1)
    low, high = draws[:, np.floor(places).astype(int)], draws[:, np.ceil(places).astype(int)]
    return (low + (high - low) * (places % 1)).T


class Fields(NamedTuple):
    theta: list[Sampled]  # for each parameter, of the population
    delta: Sampled
    y: Sampled  # without noise


def at_data(model: Model, draws: Draws, rows: slice | None = None) -> Fields:
    """`rows` are the points that the draws hold, if not the first."""
    rows = rows or draws.rows
    pair = map(model.population, (draws.kappa, draws.antithetic))
    theta = np.stack([model.theta(each, rows) for each in pair], axis=1)
    return Fields(
        [Sampled.of(theta[..., k]) for k in range(model.parameters)],
        Sampled.of(draws.delta[:, None], draws.delta_mean),
        Sampled.of(draws.y[:, None], draws.y_mean),
    )
