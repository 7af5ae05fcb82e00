"""Independent normal noise, whose variance each output either has as known or estimates."""

import math

import numpy as np

from ..distinct_inputs import DistinctInputs
from ..hyperprior import Distribution, Hyperparameters, InverseGamma, LogNormal, Name
from ..linalg import Array, Mask
from .likelihood import Remainder

_LOW_TAIL = 3  # spreads below its median, down to which a noise sd is plausible


class Normal:
    """Replicates tell of the signal only by their mean, and of the noise only by their scatter."""

    independent = True

    def __init__(
        self, data: DistinctInputs, y: Array, sd: Array | None = None, known: Mask | None = None
    ) -> None:
        """`sd` is each value's, and `known` says for which outputs it holds: by default, all."""
        known = np.full(data.outputs, sd is not None) if known is None else known
        self.data, self.estimated, output = data, np.flatnonzero(~known), data.output[data.of_row]
        self.names = tuple(("noise_variance", j) for j in self.estimated.tolist())
        precision = np.where(known[output], 1.0 if sd is None else sd, 1) ** -2.0
        self.unit = 1 / np.bincount(data.of_row, precision)  # each mean's variance, at a scale of 1
        self.observed = np.bincount(data.of_row, precision * y) * self.unit
        squares = precision * (y - self.observed[data.of_row]) ** 2
        scatter = np.bincount(output, squares, data.outputs).astype(float)
        repeats = data.of_output @ (data.counts - 1)
        self._scatter, self._repeats = scatter[self.estimated], repeats[self.estimated]
        self._constant = np.log(self.unit).sum() + np.log(precision).sum() - scatter @ known
        self._constant -= len(y) * np.log(2 * np.pi)

    def hyperparameters(self, prior: Distribution) -> dict[Name, Distribution]:
        if isinstance(prior, LogNormal):
            prior = LogNormal(prior.median**2, 2 * prior.spread)
        return dict.fromkeys(self.names, prior)

    def scales(self, values: Hyperparameters) -> Array:
        scales = np.ones((len(values), self.data.outputs))
        scales[:, self.estimated] = values[self.names]
        return scales

    def noise(self, values: Hyperparameters) -> Array:
        scales = self.scales(values)
        return (scales[:, self.data.output] if self.data.outputs > 1 else scales) * self.unit

    def derivatives(self, values: Hyperparameters) -> Array:
        return self.noise(values)[:, None] * self.data.of_output[self.estimated]

    def remainder(self, values: Hyperparameters) -> Remainder:
        variance = values[self.names]
        squares = self._scatter / variance
        value = self._constant - np.log(variance) @ self._repeats - squares.sum(1)
        return Remainder(0.5 * value, 0.5 * (squares - self._repeats), 0.5 * squares)

    def least_variance(self, prior: Distribution) -> float:
        """Even if every value were fitted perfectly."""
        if isinstance(prior, InverseGamma):
            scale = prior.scale / (prior.shape + len(self.data.of_row) / 2)
        else:
            scale = prior.median**2 * math.exp(-2 * _LOW_TAIL * prior.spread)
        return float(self.unit.min()) * (scale if self.names else 1)

    def draw(self, values: Hyperparameters, rng: np.random.Generator) -> Array:
        return rng.normal(0, np.sqrt(self.noise(values)))
