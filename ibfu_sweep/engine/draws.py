"""Posterior draws. Their leading axes count the draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .linalg import Array, Indices, Mask
from .model import Model


@dataclass(frozen=True)
class Sample:
    """The part of the draws from which all the rest can be drawn.

    `antithetic` is kappa reflected through the Gaussian approximation's mean, if a Metropolis step
    accepts that, and otherwise kappa again. So it too is a posterior draw, and the pair's average
    is the exact conditional mean wherever the simulator is linear.
    """

    phi: Array  # (..., p)
    kappa: Array  # (..., r)
    antithetic: Array  # (..., r)
    rest: Array  # (..., 2, any), what a solver keeps of the output's terms, for each of the pair

    @classmethod
    def of(cls, phi: Array, kappa: Array, antithetic: Array | None = None) -> "Sample":
        twin = kappa if antithetic is None else antithetic
        return Sample(phi, kappa, twin, np.zeros((len(phi), 2, 0)))

    def sample(self) -> "Sample":
        return Sample(self.phi, self.kappa, self.antithetic, self.rest)

    def map(self, function: Callable[[Array], Array]) -> Self:
        return type(self)(**{name: function(values) for name, values in vars(self).items()})

    def pick(self, rows: Indices | Mask | slice | tuple[slice, ...]) -> Self:
        return self.map(lambda values: values[rows])

    def flat(self) -> Self:
        """With the leading axes (chains, iterations) merged."""
        return self.map(np.concatenate)

    @classmethod
    def joined(cls, parts: Sequence[Self], join: Callable = np.concatenate, axis: int = 0) -> Self:
        return cls(**{k: join([getattr(part, k) for part in parts], axis) for k in vars(parts[0])})


@dataclass(frozen=True)
class Draws(Sample):
    """With the output's terms at k of the points. A `_mean` averages over the antithetic pair."""

    delta: Array  # (..., k), projected
    y: Array  # (..., k), eta + delta without noise
    delta_mean: Array  # (..., k)
    y_mean: Array  # (..., k)
    left_out_mean: Array  # (..., k), of what is observed at a point, given the draw and the others
    left_out_variance: Array  # (..., k), noise included

    @property
    def rows(self) -> slice:
        """Of the points, if these are the first."""
        return slice(0, self.y.shape[-1])


class Conditionals(NamedTuple):
    """For n draws at k new points: theta, and the Gaussians that delta and y follow given it.

    The second axis is the antithetic pair. Each point's distribution is exact. Their dependence on
    each other is not represented.
    """

    theta: Array  # (n, 2, k, d)
    delta_mean: Array  # (n, 2, k)
    delta_sd: Array
    y_mean: Array
    y_sd: Array  # without noise
    eta: Array  # at theta
    error_sd: Array  # of the emulator's error there, given the data


def extended_theta(model: Model, sample: Sample, points: Array, normals: Array) -> Array:
    """The parameters at new points, (n, 2, k, d). The pair takes opposite (n, T, 1) `normals`."""
    values = model.hyperprior.values(sample.phi)
    known = model.split(np.array([sample.kappa, sample.antithetic]))
    parts = [f.extend(values, k, points) for f, k in zip(model.of_parameters, known, strict=True)]
    means, sds = (np.concatenate(each, -2) for each in zip(*parts, strict=True))
    return np.stack([model.link(means[0] + sds * normals), model.link(means[1] - sds * normals)], 1)


def reported(model: Model, draws: Draws, points: int | None = None) -> Array:
    """Of n draws: phi, then each parameter, delta and y, at the first `points` or all recorded."""
    delta, y = draws.delta[:, :points], draws.y[:, :points]
    theta = model.theta(model.population(draws.kappa), slice(0, y.shape[1])).mT.reshape(len(y), -1)
    return np.hstack([draws.phi, theta, delta, y])


def quantities(model: Model, draws: Draws) -> Array:
    """Everything that is reported and not constant, as (quantities, chains, iterations)."""
    stacked = reported(model, draws.flat()).T
    # A constant parameter repeats from point to point.
    new = np.r_[True, (stacked[1:] != stacked[:-1]).any(1)]
    return stacked[new & (np.ptp(stacked, axis=1) > 1e-12)].reshape(-1, *draws.y.shape[:2])
