"""The kernels of kappa and delta."""

from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from .linalg import Array, Indices, diagonal

Family = Literal["rbf", "matern52"]
# Added to a field's correlation matrix so that it has a Cholesky factor. It amounts to white
# noise of 1e-5 times the field's sigma.
JITTER = 1e-10
# Squared distances that agree to this many bits count as one.
_BITS = 44


def exponents(points: Array, others: Array) -> Array:
    """-|u - u'|^2 / 2 between the rows of two arrays."""
    return -0.5 * cdist(points, others, "sqeuclidean")


def radial(family: Family, exponent: Array) -> tuple[Array, Array]:
    """The correlation at -|u - u'|^2 / 2, and its derivative in that."""
    if family == "rbf":
        return (values := _decay(exponent)), values
    r = np.sqrt(-10 * exponent)
    decay = _decay(-r)
    slope = (1 + r) * decay
    return slope + r**2 / 3 * decay, 5 / 3 * slope


class Kernel:
    """Correlations between fixed points, at any length. Among one set, they include the jitter.

    Each distinct distance is evaluated once, since exp would cost more than a Cholesky factor.
    """

    def __init__(self, family: Family, points: Array, others: Array | None = None) -> None:
        self.family, self.square = family, others is None
        mantissa, power = np.frexp(exponents(points, points if others is None else others))
        rounded = np.ldexp(np.round(mantissa * 2.0**_BITS), power - _BITS)
        self._exponents, index = np.unique(rounded, return_inverse=True)
        self._index, self.shape = index.reshape(rounded.shape), rounded.shape

    def __call__(self, lengths: Array) -> Array:
        """With shape lengths.shape + (points, others)."""
        values, _ = radial(self.family, self._exponents * (lengths**-2.0)[..., None])
        matrices = values.take(self._index, -1, mode="clip")
        if self.square:
            diagonal(matrices)[...] += JITTER
        return matrices

    def derivative(self, lengths: Array) -> Array:
        """In the log of the length."""
        scaled = self._exponents * (lengths**-2.0)[..., None]
        return (-2 * scaled * radial(self.family, scaled)[1]).take(self._index, -1, mode="clip")


def _decay(exponent: Array) -> Array:
    """exp, kept away from subnormal numbers, on which processors are very slow."""
    return np.exp(np.maximum(exponent, -100))


def coarse_to_fine(points: Array) -> Indices:
    """An order in which each point is the farthest from those before it.

    In this order the columns of a kernel's Cholesky factor run from broad shapes to fine ones at
    any length, so a whitened field keeps its meaning when the sampler changes the length.
    """
    order = [int(((points - points.mean(0)) ** 2).sum(1).argmin())]
    gap = np.full(len(points), np.inf)
    while len(order) < len(points):
        gap = np.minimum(gap, ((points - points[order[-1]]) ** 2).sum(1))
        gap[order[-1]] = -1
        order.append(int(gap.argmax()))
    return np.array(order)
