"""The kernels of kappa and delta."""

from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from .compiled import library
from .linalg import Array, Indices

Family = Literal["rbf", "matern52"]
# Added to a field's correlation matrix so that it has a Cholesky factor. It amounts to white
# noise of 1e-5 times the field's sigma.
JITTER = 1e-10


def exponents(points: Array, others: Array) -> Array:
    """-|u - u'|^2 / 2 between the rows of two arrays."""
    squares = cdist(points, others, "sqeuclidean")
    squares *= -0.5
    return squares


def radial(family: Family, exponent: Array) -> tuple[Array, Array]:
    """The correlation at -|u - u'|^2 / 2, and its derivative in that."""
    if family == "rbf":
        return (values := _decay(exponent)), values
    r = np.sqrt(-10 * exponent)
    decay = _decay(-r)
    slope = (1 + r) * decay
    return slope + r**2 / 3 * decay, 5 / 3 * slope


class Kernel:
    """Correlations between fixed points, at any length. Among one set, they include the jitter."""

    def __init__(self, family: Family, points: Array, others: Array | None = None) -> None:
        self.family, self.square = family, others is None
        self.shape = len(points), len(points if others is None else others)
        self._exponents = exponents(points, points if others is None else others).ravel()

    def __call__(self, lengths: Array) -> Array:
        """With shape lengths.shape + (points, others)."""
        values = self._flat(lengths, derivative=False)
        if self.square:
            values[..., :: self.shape[0] + 1] = 1 + JITTER
        return values.reshape(lengths.shape + self.shape)

    def derivative(self, lengths: Array) -> Array:
        """In the log of the length."""
        return self._flat(lengths, derivative=True).reshape(lengths.shape + self.shape)

    def _flat(self, lengths: Array, derivative: bool) -> Array:
        if library.loops:
            values, matern = np.empty(lengths.shape + self._exponents.shape), self.family != "rbf"
            lengths = np.asarray(lengths, float)
            library.loops.correlations(matern, derivative, self._exponents, lengths, values)
            return values
        scaled = np.multiply(self._exponents, (lengths**-2.0)[..., None], order="C")
        values, slopes = radial(self.family, scaled)
        return -2 * scaled * slopes if derivative else values


def _decay(exponent: Array) -> Array:
    """exp, kept away from subnormal numbers, on which processors are very slow."""
    clipped = np.maximum(exponent, -100)
    return np.exp(clipped, out=clipped)


def coarse_to_fine(points: Array, most: int | None = None) -> Indices:
    """An order in which each point is the farthest from those before it.

    In this order the columns of a kernel's Cholesky factor run from broad shapes to fine ones at
    any length, so a whitened field keeps its meaning when the sampler changes the length.
    After the first `most`, the rest follow in a fixed pseudo-random order.
    """
    order = [int(((points - points.mean(0)) ** 2).sum(1).argmin())]
    gap = np.full(len(points), np.inf)
    for _ in range(1, len(points) if most is None else min(most, len(points))):
        # cdist is far quicker, but may round ties otherwise, and stored draws rely on the order.
        last = points[order[-1:]]
        squares = (
            ((points - last) ** 2).sum(1) if most is None else cdist(last, points, "sqeuclidean")[0]
        )
        np.minimum(gap, squares, out=gap)
        gap[order[-1]] = -1
        order.append(int(gap.argmax()))
    rest = np.delete(np.arange(len(points)), order)
    return np.concatenate([order, np.random.default_rng(0).permutation(rest)])
