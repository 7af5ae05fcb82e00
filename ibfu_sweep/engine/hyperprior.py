"""The hyperparameters phi and their prior."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .linalg import Array


@dataclass(frozen=True)
class LogNormal:
    """log value ~ N(log median, spread^2). A spread of 0 fixes the value."""

    median: float
    spread: float = 0.5


@dataclass(frozen=True)
class FieldPrior:
    length: LogNormal
    sigma: LogNormal


@dataclass(frozen=True)
class NoisePrior:
    """Noise variance ~ InverseGamma(shape, scale)."""

    shape: float = 1.0
    scale: float = 1e-4


class Hyperparameters(NamedTuple):
    lengths: Array  # (b, fields)
    sigmas: Array  # (b, fields)
    noise_variance: Array  # (b,), 1 where the noise is known


class Hyperprior:
    """The prior over phi, the hyperparameters that are free to vary.

    The full vector holds the logs of every field's length, then of every field's sigma, then of
    the noise variance. phi is its free entries, each less its log median and over its spread.
    The noise variance is centred on its prior's scale, with a spread of 1.
    """

    def __init__(self, fields: list[FieldPrior], noise: NoisePrior | None) -> None:
        entries = [field.length for field in fields] + [field.sigma for field in fields]
        entries.append(LogNormal(noise.scale, 1) if noise else LogNormal(1, 0))
        self.fields = len(fields)
        self.noise = noise
        self.centre = np.log([entry.median for entry in entries])
        self.spread = np.array([entry.spread for entry in entries], dtype=float)
        self.free = np.flatnonzero(self.spread)
        self.size, self.free_spread = len(self.free), self.spread[self.free]
        self.log_constant = -0.5 * (self.size - bool(noise)) * math.log(2 * math.pi)
        self.log_constant -= math.lgamma(noise.shape) if noise else 0

    def logs(self, phi: Array) -> Array:
        """The full vector, (b, 2 fields + 1)."""
        logs = self.centre[None].repeat(len(phi), 0)
        logs[:, self.free] += phi * self.free_spread
        # A heavy-tailed proposal must not overflow.
        return logs.clip(-100, 100)

    def standardised(self, logs: Array) -> Array:
        """phi, from the full vector."""
        return (logs - self.centre)[..., self.free] / self.free_spread

    def values(self, phi: Array) -> Hyperparameters:
        values = np.exp(self.logs(phi))
        return Hyperparameters(values[:, : self.fields], values[:, self.fields : -1], values[:, -1])

    def log_density(self, phi: Array) -> Array:
        """Less `log_constant`."""
        terms = -0.5 * phi**2
        if self.noise:
            terms[:, -1] = -self.noise.shape * phi[:, -1] - np.exp(-phi[:, -1].clip(-100))
        return terms.sum(1)

    def derivatives(self, phi: Array) -> tuple[Array, Array]:
        """The gradient of the log density, and the diagonal of its negative Hessian."""
        gradient, curvature = -phi, np.ones_like(phi)
        if self.noise:
            curvature[:, -1] = np.exp(-phi[:, -1].clip(-100))
            gradient[:, -1] = curvature[:, -1] - self.noise.shape
        return gradient, curvature

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        phi = rng.standard_normal((count, self.size))
        if self.noise:
            phi[:, -1] = -np.log(rng.gamma(self.noise.shape, size=count))
        return phi
