"""How the parameters depend on kappa: as fields over the inputs (IBFU and IB), or not (KOH)."""

import numpy as np
from scipy.special import ndtr

from .kernels import Kernel
from .linalg import Array, cholesky


class VaryingParameters:
    """theta(x) = theta0 + V kappa(x), and each kappa is a Gaussian process."""

    def __init__(self, theta0: Array) -> None:
        self.theta0, self.count = theta0, len(theta0)

    def link(self, rotated: Array) -> tuple[Array, Array | float]:
        """theta, and its derivative, from V kappa."""
        return self.theta0 + rotated, 1.0

    def sigmas(self, of_fields: Array) -> Array:
        """The (b, d) prior sds of kappa, from the (b, fields) sigmas that phi holds."""
        return of_fields[:, : self.count]

    def correlations(self, kernel: Kernel, lengths: Array) -> Array:
        """(b, d, m, m), from the (b, fields) lengths."""
        return kernel(lengths[:, : self.count])

    def roots(self, correlations: Array) -> Array:
        """Their lower factors. They are overwritten."""
        return cholesky(correlations)


class ConstantParameters(VaryingParameters):
    """Each kappa is one standard normal, whose distribution function makes theta uniform."""

    def link(self, rotated: Array) -> tuple[Array, Array | float]:
        return ndtr(rotated), np.exp(-0.5 * rotated**2) / np.sqrt(2 * np.pi)

    def sigmas(self, of_fields: Array) -> Array:
        return np.ones((len(of_fields), self.count))

    def correlations(self, kernel: Kernel, lengths: Array) -> Array:
        return np.ones((len(lengths), self.count, *kernel.shape))

    def roots(self, correlations: Array) -> Array:
        correlations[..., 1:] = 0
        return correlations
