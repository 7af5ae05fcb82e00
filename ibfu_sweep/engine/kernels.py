"""The squared-exponential kernel."""

import numpy as np
from scipy.spatial.distance import cdist

from .linalg import Array, Indices, diagonal

# Added to a field's correlation matrix so that it has a Cholesky factor. It amounts to white
# noise of 1e-5 times the field's sigma.
JITTER = 1e-10


def exponents(points: Array, others: Array) -> Array:
    """-|u - u'|^2 / 2 between the rows of two arrays."""
    return -0.5 * cdist(points, others, "sqeuclidean")


def correlation(exponent: Array, lengths: Array) -> Array:
    """exp(exponent / length^2), with shape lengths.shape + exponent.shape."""
    scaled = exponent * (lengths**-2.0)[..., None, None]
    return np.exp(scaled, out=scaled)


def definite_correlation(exponent: Array, lengths: Array) -> Array:
    """The correlation of a set of points with itself, with jitter."""
    matrices = correlation(exponent, lengths)
    diagonal(matrices)[...] += JITTER
    return matrices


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
