"""Errors along curves with the correlation C = (1 - w) exp(-|u - u'| / l) + w I.

Taking exp(-gap / l) times the last error from each leaves a tridiagonal covariance. So all the
algebra costs time in proportion to the values. Arrays are (c, k): c curves, padded to k values.
"""

import numpy as np
from scipy.linalg import lapack

from ..linalg import Array


class Markov:
    """B C B' = L D L', where B takes those differences, and L is unit bidiagonal."""

    def __init__(self, gaps: Array, log_length: float, logit: float) -> None:
        """`gaps` are infinite where a curve starts, and in its padding. `logit` is that of w."""
        lost = -np.expm1(-np.exp(-log_length) * gaps.ravel())
        white, along = 1 / (1 + np.exp([-logit, logit]))
        self._memory = 1 - lost  # each error's share of the last
        self._main = white * (1 + self._memory**2) + along * lost * (2 - lost)
        self._beside = -white * self._memory[1:]
        self.variances, self._ratios = _factor(self._main, self._beside)  # D, and L's lower band

    def innovations(self, errors: Array) -> Array:
        """L^-1 B v: what the earlier errors do not foretell of each. They may be (q, c, k)."""
        solved = self._solved(errors)
        solved[:, :-1] += self._ratios * solved[:, 1:]
        return (solved * self.variances).reshape(errors.shape)

    def colour(self, normals: Array) -> Array:
        """Errors, from standard normals."""
        steps = np.sqrt(self.variances) * normals.ravel()
        steps[1:] += self._ratios * steps[:-1]
        differences = np.array([np.ones(len(steps)), -np.roll(self._memory, -1)])
        return lapack.dtbtrs(differences, steps, "L")[0].reshape(normals.shape)

    def given_others(self, errors: Array) -> tuple[Array, Array]:
        """Each error less its mean given all the others, and the variance of that."""
        (pulls,), following = self._solved(errors), np.roll(self._memory, -1)
        # The diagonal of a tridiagonal matrix's inverse, from its pivots taken from either end.
        backward = _factor(self._main[::-1], self._beside[::-1])[0][::-1]
        main = 1 / (self.variances + backward - self._main)
        beside = following * (2 * np.append(self._ratios, 0) + following)
        variance = 1 / (main + beside * np.roll(main, -1))
        left = (pulls - following * np.roll(pulls, -1)) * variance
        return left.reshape(errors.shape), variance.reshape(errors.shape)

    def _solved(self, errors: Array) -> Array:
        """(B C B')^-1 B v, with a row for each v."""
        steps = errors.reshape(-1, len(self._main)).copy()
        steps[:, 1:] -= self._memory[1:] * steps[:, :-1]
        return lapack.dpttrs(self.variances, self._ratios, steps.T, overwrite_b=True)[0].T


def _factor(main: Array, beside: Array) -> tuple[Array, Array]:
    pivots, ratios, failed = lapack.dpttrf(main, beside)
    return np.nan * pivots if failed else pivots, ratios
