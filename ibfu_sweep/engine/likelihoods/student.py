"""Student's t, or with no `nu` a normal, which may be censored.

A `side` is 1 where the truth lies above the value given, -1 where it lies below, and otherwise 0.
"""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp, stdtr

from ..linalg import Array, Indices, log_normal

_NODES = 64  # of the quadrature over a value's precision


def log_standard(x: Array, nu: float | None) -> Array:
    """The log density of Student's t, or with no `nu`, of a standard normal."""
    if nu is None:
        return -0.5 * (x**2 + math.log(2 * math.pi))
    height = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu * math.pi)
    return height - (nu + 1) / 2 * np.log1p(x**2 / nu)


def log_tail(x: Array, nu: float | None) -> Array:
    """The log of its probability below x."""
    return log_ndtr(x) if nu is None else np.log(stdtr(nu, x))


def convolved(gap: Array, variance: Array, sd: Array, nu: float | None, side: Indices) -> Array:
    """The log probability of a value that is `gap` above the mean of a normal signal.

    Then its slope in that mean, its curvature given the precision, how much less the curvature is
    for the precision's being unknown, and its slope in log sd^2.
    """
    factors, logs = _precision_factors(nu, (gap / sd) ** 2)
    total = variance + (noise := sd**2 / factors)
    z = -side * gap / np.sqrt(total)
    logs = logs + np.where(side, tail := log_ndtr(z), log_normal(gap, 0 * gap, total))
    shares = np.exp(logs - (whole := logsumexp(logs, 0)))
    ratio = np.exp(log_standard(z, None) - tail)
    pulls = np.where(side, side * ratio / np.sqrt(total), gap / total)
    bends = np.where(side, ratio * (z + ratio), 1) / total
    growths = 0.5 * noise * (pulls**2 - bends)
    pull, bend, square, growth = ((shares * k).sum(0) for k in (pulls, bends, pulls**2, growths))
    return np.array([whole, pull, bend, square - pull**2, growth])


def _precision_factors(nu: float | None, squares: Array) -> tuple[Array, Array]:
    """Student's t is a normal whose precision has a gamma factor: nodes for it, and log weights.

    They reach down to what an error with each of these `squares` needs.
    """
    if nu is None:
        return np.ones((1, *squares.shape)), np.zeros((1, *squares.shape))
    reach = 10 / nu + 6 / math.sqrt(nu)
    logs, step = np.linspace(
        np.log(nu / (nu + squares)) - reach, math.log1p(reach), _NODES, retstep=True
    )
    height = nu / 2 * math.log(nu / 2) - math.lgamma(nu / 2)
    return np.exp(logs), height + nu / 2 * (logs - np.exp(logs)) + np.log(step)
