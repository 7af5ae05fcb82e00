"""Independent normal noise, whose variance each output either has as known or estimates."""

import math

import numpy as np

from ..distinct_inputs import DistinctInputs
from ..hyperprior import Distribution, Hyperparameters, InverseGamma, LogNormal, Name
from ..linalg import Array, Mask, log_normal
from .likelihood import Derivatives, Likelihood, NoisePrior

_LOW_TAIL = 3  # spreads below its median, down to which a noise sd is plausible


class Normal(Likelihood):
    """Replicates tell of the signal only by their mean, and of the noise only by their scatter."""

    independent = True

    def __init__(
        self, data: DistinctInputs, y: Array, sd: Array | None = None, known: Mask | None = None
    ) -> None:
        """`sd` is each value's, and `known` says for which outputs it holds: by default, all."""
        self.known = np.full(data.outputs, sd is not None) if known is None else known
        self.data, self.y, self.output = data, y, data.output[data.of_row]
        self.estimated = np.flatnonzero(~self.known)
        self.names = self._variances = tuple(("noise_variance", j) for j in self.estimated.tolist())
        self.sd = np.where(self.known[self.output], 1.0 if sd is None else sd, 1)  # at a scale of 1
        self._collapse(y, self.sd**-2.0)

    def _collapse(self, y: Array, precision: Array) -> None:
        data = self.data
        self.unit = 1 / np.bincount(data.of_row, precision)  # each mean's variance, at a scale of 1
        self.observed = np.bincount(data.of_row, precision * y) * self.unit
        squares = precision * (y - self.observed[data.of_row]) ** 2
        scatter = np.bincount(self.output, squares, data.outputs).astype(float)
        repeats = data.of_output @ (data.counts - 1)
        self._scatter, self._repeats = scatter[self.estimated], repeats[self.estimated]
        self._constant = np.log(self.unit).sum() + np.log(precision).sum() - scatter @ self.known
        self._constant -= len(y) * np.log(2 * np.pi)

    def hyperparameters(self, prior: NoisePrior) -> dict[Name, Distribution]:
        size = prior.size
        if isinstance(size, LogNormal):
            size = LogNormal(size.median**2, 2 * size.spread)
        return dict.fromkeys(self._variances, size)

    def scales(self, values: Hyperparameters) -> Array:
        scales = np.ones((len(values), self.data.outputs))
        scales[:, self.estimated] = values[self._variances]
        return scales

    def sds(self, values: Hyperparameters) -> Array:
        """Of each value, (b, n)."""
        return np.sqrt(self.scales(values))[:, self.output] * self.sd

    def noise(self, values: Hyperparameters) -> Array:
        scales = self.scales(values)
        return (scales[:, self.data.output] if self.data.outputs > 1 else scales) * self.unit

    def remainder(self, values: Hyperparameters) -> Array:
        variance = values[self.names]
        squares = (self._scatter / variance).sum(1)
        return 0.5 * (self._constant - np.log(variance) @ self._repeats - squares)

    def derivatives(self, values: Hyperparameters) -> Derivatives:
        noise = self.noise(values)[:, None] * self.data.of_output[self.estimated]
        squares = self._scatter / values[self.names]
        information = 0.5 * squares[..., None] * np.eye(len(self.names))
        return Derivatives(noise, 0.5 * (squares - self._repeats), information)

    def least_variance(self, prior: NoisePrior) -> float:
        """Even if every value were fitted perfectly."""
        if isinstance(size := prior.size, InverseGamma):
            scale = size.scale / (size.shape + len(self.y) / 2)
        else:
            scale = size.median**2 * math.exp(-2 * _LOW_TAIL * size.spread)
        unit = 1 / np.bincount(self.data.of_row, self.sd**-2.0).max()
        return float(unit) * (scale if self._variances else 1)

    def errors(self, values: Hyperparameters, rng: np.random.Generator) -> Array:
        return rng.normal(0, self.sds(values))

    def pointwise(self, signal: Array, values: Hyperparameters) -> Array:
        return log_normal(self.y, signal, self.sds(values) ** 2)
