"""Independent errors that follow Student's t, or values that are censored, or both.

Solvers are given a normal in their place, by a *working* value and weight for each observation, as
in iteratively reweighted least squares. Those only decide how quickly the chains mix.
"""

import copy
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri_exp, stdtrit

from ..basis import ALL, Rows
from ..distinct_inputs import DistinctInputs
from ..hyperprior import Hyperparameters
from ..linalg import Array, Indices, Mask, log_normal
from .normal import Normal
from .student import convolved, log_standard, log_tail

_LEAST_WEIGHT = 1e-4  # of a censored value. With less, the solvers would lose digits.
_LEAST_SHARE = 0.5  # of the curvature


class Working(NamedTuple):
    y: Array  # (n,)
    weights: Array  # (n,), which multiply the precisions
    # The log of the true likelihood over the normal one is about level + power . log variances.
    level: float
    power: Array  # for each output whose noise is estimated


class NonNormal(Normal):
    normal = False

    def __init__(
        self,
        data: DistinctInputs,
        y: Array,
        sd: Array | None = None,
        known: Mask | None = None,
        nu: float | None = None,
        sides: Indices | None = None,
    ) -> None:
        """With no `nu` the errors are normal. A side is 1 if the truth is above y, -1 if below."""
        super().__init__(data, y, sd, known)
        self.nu, self.sides = nu, np.zeros(len(y), dtype=np.intp) if sides is None else sides
        self.censored = np.flatnonzero(self.sides)
        self.working = Working(y, np.ones(len(y)), 0.0, np.zeros(len(self.names)))

    def with_working(self, working: Working) -> Self:
        other = copy.copy(self)
        other.working = working
        other._collapse(working.y, working.weights / self.sd**2)  # noqa: SLF001
        other._constant += 2 * working.level  # noqa: SLF001
        other._repeats = other._repeats - 2 * working.power  # noqa: SLF001
        return other

    def saved(self) -> dict[str, Array]:
        return {f"working_{k}": np.asarray(v) for k, v in self.working._asdict().items()}

    def restored(self, saved: Mapping[str, Array]) -> Self:
        y, weights, level, power = (saved[f"working_{name}"] for name in Working._fields)
        return self.with_working(Working(y, weights, float(level), power))

    def excess(self, signal: Array, values: Hyperparameters) -> tuple[Array, Array]:
        signal, sds, working = signal[:, self.data.of_row], self.sds(values), self.working
        logs, slopes = self._densities(signal, sds)
        variances = sds**2 / working.weights
        value = (logs - log_normal(working.y, signal, variances)).sum(1)
        value -= working.level + np.log(values[self.names]) @ working.power
        return value, self.data.summed(slopes - (working.y - signal) / variances)

    def pointwise(self, signal: Array, values: Hyperparameters, rows: Rows = ALL) -> Array:
        """The signal may be at only some `rows` of the values."""
        sds = np.sqrt(self.scales(values))[:, self.output[rows]] * self.sd[rows]
        return self._densities(signal, sds, rows)[0]

    def errors(self, values: Hyperparameters, rng: np.random.Generator) -> Array:
        sds = self.sds(values)
        return rng.normal(0, sds) if self.nu is None else sds * rng.standard_t(self.nu, sds.shape)

    def augmented(
        self, signal: Array, values: Hyperparameters, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Each censored value is drawn beyond its limit, and then each precision's factor."""
        signal, sds, nu = signal[:, self.data.of_row], self.sds(values), self.nu
        x, side = (self.y - signal) / sds, self.sides[self.censored]
        logs = log_tail(-side * x[:, self.censored], nu)
        logs -= rng.exponential(size=logs.shape)
        x[:, self.censored] = -side * (ndtri_exp(logs) if nu is None else stdtrit(nu, np.exp(logs)))
        precision = sds**-2 * (1 if nu is None else rng.gamma((nu + 1) / 2, 2 / (nu + x**2)))
        noise = 1 / self.data.summed(precision)
        return self.data.summed(precision * (signal + sds * x)) * noise, noise

    def matched(self, mean: Array, variance: Array, values: Hyperparameters) -> Working:
        """One step of expectation propagation (Minka 2001), under one set of hyperparameters.

        `mean` and `variance` are of the signal at each point, given the other points. A measured
        value keeps its place, and is matched only in its weight.
        """
        (sd,), rows, old = self.sds(values), self.data.of_row, self.working
        # The other values at the same point count too.
        own, variance = old.weights / sd**2, variance[rows]
        others = (self.data.summed(own)[rows] - own).clip(0)
        pulled = self.data.summed(own * old.y)[rows] - own * old.y
        mean = (mean[rows] + variance * pulled) / (1 + variance * others)
        variance = variance / (1 + variance * others)

        logs, pull, bend, less, growth = convolved(self.y - mean, variance, sd, self.nu, self.sides)
        # A value's own curvature may be negative, so all share in what is taken from it.
        share = max(1 - (less @ sd**2) / (bend @ sd**2 + 1e-300), _LEAST_SHARE)
        noise = (1 / (share * bend).clip(1e-300) - variance).clip(0.3 * sd**2)
        noise = np.where(self.sides, noise.clip(max=sd**2 / _LEAST_WEIGHT), noise)
        y = np.where(self.sides, mean + pull * (variance + noise), self.y)
        total = variance + noise
        powers = growth - 0.5 * noise / total * ((y - mean) ** 2 / total - 1)
        # No more than undoes the 1 / sd of what carries no weight, lest the noise grow without end.
        idle = np.where(self.sides, 1, 1 - share)
        power, most = (np.bincount(self.output, k)[self.estimated] for k in (powers, idle / 2))
        power = power.clip(0, most)
        level = (logs - log_normal(y, mean, total)).sum() - np.log(values[self.names])[0] @ power
        return Working(y, sd**2 / noise, float(level), np.asarray(power, float))

    def _densities(self, signal: Array, sds: Array, rows: Rows = ALL) -> tuple[Array, Array]:
        """The logs, and their slopes in the signal."""
        x, sides, nu = (self.y[rows] - signal) / sds, self.sides[rows], self.nu
        at = np.flatnonzero(sides)
        of_x, slopes = log_standard(x, nu), x * (1 if nu is None else (nu + 1) / (nu + x**2))
        logs = of_x - np.log(sds)
        logs[:, at] = log_tail(-sides[at] * x[:, at], nu)
        slopes[:, at] = sides[at] * np.exp(of_x[:, at] - logs[:, at])
        return logs, slopes / sds
