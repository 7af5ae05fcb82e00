"""The prior covariance of a simulator's runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..kernels import Family, exponents, radial
from ..linalg import Array


@dataclass(frozen=True)
class EmulatorKernel:
    """variance * (k(x, x') * (1 + slope * t . t' + curve * k(t, t')) + nugget), t = theta - centre.

    Each k is anisotropic, and of the `family`. The slope term is linear in theta with
    coefficients that vary in x, which lets the emulator extrapolate in theta. The nugget is the
    simulator's own noise, and is no part of the response that the emulator predicts.
    """

    input_lengths: Sequence[float]
    theta_lengths: Sequence[float]
    slope: float
    curve: float
    nugget: float
    variance: float = 1.0
    family: Family = "rbf"

    def input_factor(self, inputs: Array, others: Array) -> Array:
        exponent = exponents(inputs / self.input_lengths, others / self.input_lengths)
        return radial(self.family, exponent)[0]

    def features(self, t: Array) -> Array:
        """f(t), with f(t) . f(t') = 1 + slope * t . t'."""
        return np.concatenate([np.ones((*t.shape[:-1], 1)), np.sqrt(self.slope) * t], -1)

    def between(self, inputs: Array, t: Array, other_inputs: Array, other_t: Array) -> Array:
        """At a variance of 1, and without the nugget."""
        factor = self.features(t) @ self.features(other_t).T
        if self.curve:
            exponent = exponents(t / self.theta_lengths, other_t / self.theta_lengths)
            factor += self.curve * radial(self.family, exponent)[0]
        return np.multiply(factor, self.input_factor(inputs, other_inputs), out=factor)

    def variances(self, t: Array) -> Array:
        """The diagonal of that."""
        return 1 + self.slope * (t**2).sum(1) + self.curve
