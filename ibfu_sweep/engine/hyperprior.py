"""The hyperparameters phi and their prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .linalg import Array, Mask

_LOW_TAIL = 3  # spreads below its median, down to which a noise sd is plausible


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
class InverseGamma:
    """For a noise variance. A `LogNormal` in its place is for the noise sd."""

    shape: float = 1.0
    scale: float = 1e-4


NoisePrior = InverseGamma | LogNormal


class Hyperparameters(NamedTuple):
    lengths: Array  # (b, fields)
    sigmas: Array  # (b, kappas + outputs), or (b, kappas) without delta
    noise_variance: Array  # (b, outputs), 1 where the noise is known


class Hyperprior:
    """The prior over phi, the hyperparameters that are free to vary.

    The full vector holds the logs of every field's length, then of every sigma, then of each
    output's noise variance. The outputs' discrepancies count as one field, with a sigma for each.
    phi is the free entries, each less its log median and over its spread. So it is standard
    normal, but for an inverse gamma variance, which is centred on its scale with a spread of 1.
    """

    def __init__(
        self, kappa: Sequence[FieldPrior], delta: FieldPrior | None, noise: NoisePrior, known: Mask
    ) -> None:
        """`known` says which outputs have a known noise."""
        deltas = [delta] * len(known) if delta else []
        entries = [field.length for field in [*kappa, *deltas[:1]]]
        self.fields, self.outputs, self.noise = len(entries), len(known), noise
        entries += [field.sigma for field in [*kappa, *deltas]]
        if isinstance(noise, InverseGamma):
            variance, self._shape = LogNormal(noise.scale, 1), noise.shape
        else:
            variance, self._shape = LogNormal(noise.median**2, 2 * noise.spread), 1.0
        entries += [LogNormal(1, 0) if each else variance for each in known]
        self.centre = np.log([entry.median for entry in entries])
        self.spread = np.array([entry.spread for entry in entries], dtype=float)
        self.free = np.flatnonzero(self.spread)
        self.size, self.free_spread = len(self.free), self.spread[self.free]
        self.noises = int(np.count_nonzero(self.spread[-self.outputs :]))  # that are free
        self.normals = self.size - self.noises * isinstance(noise, InverseGamma)  # which come first
        self.of_noise = slice(self.size - self.noises, self.size)  # within phi
        self.log_constant = -0.5 * self.normals * math.log(2 * math.pi)
        self.log_constant -= (self.size - self.normals) * math.lgamma(self._shape)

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
        terms, logs = -0.5 * phi**2, phi[:, self.normals :]
        terms[:, self.normals :] = -self._shape * logs - np.exp(-logs.clip(-100))
        return terms.sum(1)

    def log_noise_density(self, variance: Array) -> Array:
        """Of the log of one output's noise variance, less a constant."""
        if isinstance(self.noise, InverseGamma):
            return -self.noise.shape * np.log(variance) - self.noise.scale / variance
        logs = 0.5 * np.log(variance) - np.log(self.noise.median)
        return -0.5 * (logs / max(self.noise.spread, 1e-6)) ** 2

    def least_noise_variance(self, values: int) -> float:
        """That is plausible, even if so many values were fitted perfectly."""
        if isinstance(self.noise, InverseGamma):
            return self.noise.scale / (self.noise.shape + values / 2)
        return self.noise.median**2 * math.exp(-2 * _LOW_TAIL * self.noise.spread)

    def derivatives(self, phi: Array) -> tuple[Array, Array]:
        """The gradient of the log density, and the diagonal of its negative Hessian."""
        gradient, curvature, rest = -phi, np.ones_like(phi), slice(self.normals, None)
        curvature[:, rest] = np.exp(-phi[:, rest].clip(-100))
        gradient[:, rest] = curvature[:, rest] - self._shape
        return gradient, curvature

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        phi, shape = rng.standard_normal((count, self.size)), (count, self.size - self.normals)
        phi[:, self.normals :] = -np.log(rng.gamma(self._shape, size=shape))
        return phi
