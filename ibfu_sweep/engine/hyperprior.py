"""The hyperparameters phi and their prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .linalg import Array, Mask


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
    sigmas: Array  # (b, kappas + outputs), or (b, kappas) without delta
    noise_variance: Array  # (b, outputs), 1 where the noise is known


class Hyperprior:
    """The prior over phi, the hyperparameters that are free to vary.

    The full vector holds the logs of every field's length, then of every sigma, then of each
    output's noise variance. The outputs' discrepancies count as one field, with a sigma for each.
    phi is the free entries, each less its log median and over its spread. A noise variance is
    centred on its prior's scale, with a spread of 1.
    """

    def __init__(
        self, kappa: Sequence[FieldPrior], delta: FieldPrior | None, noise: NoisePrior, known: Mask
    ) -> None:
        """`known` says which outputs have a known noise."""
        deltas = [delta] * len(known) if delta else []
        entries = [field.length for field in [*kappa, *deltas[:1]]]
        self.fields, self.outputs, self.noises = len(entries), len(known), int((~known).sum())
        entries += [field.sigma for field in [*kappa, *deltas]]
        entries += [LogNormal(1, 0) if each else LogNormal(noise.scale, 1) for each in known]
        self.noise = noise
        self.centre = np.log([entry.median for entry in entries])
        self.spread = np.array([entry.spread for entry in entries], dtype=float)
        self.free = np.flatnonzero(self.spread)
        self.size, self.free_spread = len(self.free), self.spread[self.free]
        self.of_noise = slice(self.size - self.noises, self.size)  # within phi
        self.log_constant = -0.5 * (self.size - self.noises) * math.log(2 * math.pi)
        self.log_constant -= self.noises * math.lgamma(noise.shape)

    def logs(self, phi: Array) -> Array:
        """The full vector."""
        logs = self.centre[None].repeat(len(phi), 0)
        logs[:, self.free] += phi * self.free_spread
        # A heavy-tailed proposal must not overflow.
        return logs.clip(-100, 100)

    def standardised(self, logs: Array) -> Array:
        """phi, from the full vector."""
        return (logs - self.centre)[..., self.free] / self.free_spread

    def values(self, phi: Array) -> Hyperparameters:
        values, end = np.exp(self.logs(phi)), -self.outputs
        return Hyperparameters(
            values[:, : self.fields], values[:, self.fields : end], values[:, end:]
        )

    def log_density(self, phi: Array) -> Array:
        """Less `log_constant`."""
        terms, logs = -0.5 * phi**2, phi[:, self.of_noise]
        terms[:, self.of_noise] = -self.noise.shape * logs - np.exp(-logs.clip(-100))
        return terms.sum(1)

    def derivatives(self, phi: Array) -> tuple[Array, Array]:
        """The gradient of the log density, and the diagonal of its negative Hessian."""
        gradient, curvature, noise = -phi, np.ones_like(phi), self.of_noise
        curvature[:, noise] = np.exp(-phi[:, noise].clip(-100))
        gradient[:, noise] = curvature[:, noise] - self.noise.shape
        return gradient, curvature

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        phi = rng.standard_normal((count, self.size))
        phi[:, self.of_noise] = -np.log(rng.gamma(self.noise.shape, size=(count, self.noises)))
        return phi
