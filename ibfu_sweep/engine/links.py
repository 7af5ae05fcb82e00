"""From the terms that add to the parameters, to the values that the simulator is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from .linalg import Array
from .terms import Term

_FARTHEST_START = 2.5  # sds of a prior


@dataclass(frozen=True)
class Quantile:
    """A parameter's prior, as a map from a standard normal: offset + factor * warp(t).

    t is uniform between `low` and `high`, or with an `sd`, normal and truncated to them. The warp
    joins a prior and a parameter of which only one is on a log scale.
    """

    low: float = 0.0
    high: float = 1.0
    mean: float = 0.0
    sd: float | None = None
    warp: Literal["exp", "log"] | None = None
    offset: float = 0.0
    factor: float = 1.0

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """With its derivative."""
        if self.sd is None:
            t = self.low + (self.high - self.low) * ndtr(z)
            slope = (self.high - self.low) * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
        else:
            low, high = ((end - self.mean) / self.sd for end in (self.low, self.high))
            mass = np.log(ndtr(high) - ndtr(low) if low < 0 else ndtr(-low) - ndtr(-high))
            # Each tail is found from its own end and in logs, so its probability keeps its digits.
            below = np.logaddexp(log_ndtr(low), mass + log_ndtr(z))
            above = np.logaddexp(log_ndtr(-high), mass + log_ndtr(-z))
            normal = np.copysign(ndtri_exp(np.minimum(below, above)), below - above).clip(low, high)
            t, slope = self.mean + self.sd * normal, self.sd * np.exp(mass + (normal**2 - z**2) / 2)
        if self.warp:
            t, slope = (np.log(t), slope / t) if self.warp == "log" else (e := np.exp(t), slope * e)
        return self.offset + self.factor * t, self.factor * slope


class Link:
    """theta = level + drift, held within its bounds. The level is theta0, or drawn from a prior.

    `fields` are (b, T, m): those of every term that adds to the parameters, at m points.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        theta0: Array,
        priors: Sequence[Quantile | None],
        bounds: Array | None,
    ) -> None:
        self.theta0, self.bounds = theta0, bounds
        self.priors = {k: prior for k, prior in enumerate(priors) if prior}
        self.loading = np.vstack([term.loading for term in terms if term.loading is not None])
        self.is_level = np.repeat([t.is_level for t in terms], [t.count for t in terms])
        self._levels, self._drifts = (self.loading * (self.is_level == k)[:, None] for k in (1, 0))

    def __call__(self, fields: Array) -> Array:
        """theta, (b, m, d)."""
        return self._with_stretch(fields)[0]

    def pull_back(self, fields: Array) -> tuple[Array, "Slopes"]:
        """theta, and what turns a Jacobian in theta into one in the fields."""
        theta, stretch, inside = self._with_stretch(fields)
        return theta, Slopes(self._drifts + self._levels * stretch, inside)

    def log_prior(self, fields: Array) -> Array:
        """Of the levels, (b,), as a density in the scaled parameters, less a constant."""
        stretch = np.broadcast_to(
            self._with_stretch(fields[..., :1])[1], (len(fields), 1, len(self.theta0))
        )
        squares = fields[..., 0] ** 2 @ self.is_level
        return -0.5 * squares - np.log(stretch[:, 0, list(self.priors)]).sum(1)

    def start(self) -> Array:
        """The (T,) fields that put each parameter as near to theta0 as its prior suggests."""
        grid, normals = np.linspace(-_FARTHEST_START, _FARTHEST_START, 501), 0 * self.theta0
        for k, prior in self.priors.items():
            normals[k] = np.interp(self.theta0[k], prior(grid)[0], grid)
        return np.linalg.lstsq(self._levels.T, normals)[0]

    def _with_stretch(self, fields: Array) -> tuple[Array, Array | float, Array | None]:
        level: Array = self.theta0
        stretch: Array | float = 0.0
        if self.priors:  # a level is the same at every point
            normals = fields[..., :1].mT @ self._levels
            level, stretch = self.theta0 + 0 * normals, np.zeros_like(normals)
            for k, prior in self.priors.items():
                level[..., k], stretch[..., k] = prior(normals[..., k])
        theta = (self._drifts.T @ fields).mT  # by columns, over which NumPy broadcasts quickly
        theta += level
        if self.bounds is None:
            return theta, stretch, None
        bounded = theta.clip(*self.bounds)
        return bounded, stretch, bounded == theta


@dataclass(frozen=True)
class Slopes:
    loading: Array  # (T, d) or (b, T, d)
    inside: Array | None  # (b, m, d), false where a parameter is held at a bound

    def __call__(self, jacobian: Array) -> Array:
        """(b, T, m), from (b, m, d). It is 0 where the simulator has no slope."""
        slope = self.loading @ (jacobian if self.inside is None else jacobian * self.inside).mT
        return slope if np.isfinite(slope.sum()) else np.where(np.isfinite(slope), slope, 0)
