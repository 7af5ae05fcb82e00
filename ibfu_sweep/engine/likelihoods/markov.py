"""Errors along curves with the correlation C = (1 - w) exp(-|u - u'| / l) + w I.

Taking exp(-gap / l) times the last error from each leaves a tridiagonal covariance. So all the
algebra costs time in proportion to the values. Arrays are (c, k, ...): c curves, padded to k values.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..linalg import Array


class Markov(NamedTuple):
    """B C B' = L L', where B takes those differences and L is bidiagonal."""

    memory: Array  # (c, k), each error's share of the last
    matrix: Array  # (2, c k), the diagonal of B C B' and the one below it
    root: Array  # (2, c k), of L likewise

    @classmethod
    def of(cls, gaps: Array, length: float, logit: float) -> "Markov":
        """`gaps` are infinite where a curve starts, and in its padding. `logit` is that of w."""
        memory = np.exp(-(gaps / length).clip(max=100))
        white, along = 1 / (1 + np.exp([-logit, logit]))
        main = white * (1 + memory**2) - along * np.expm1(-2 * gaps / length)
        matrix = np.array([main.ravel(), -white * np.roll(memory.ravel(), -1)])
        return cls(memory, matrix, _factor(matrix))

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.root[0]).sum())

    def whiten(self, columns: Array) -> Array:
        """L^-1 B v, for (q, c, k) columns."""
        steps = columns.copy()
        steps[..., 1:] -= self.memory[:, 1:] * columns[..., :-1]
        return _solve(self.root, steps)

    def colour(self, normals: Array) -> Array:
        """B^-1 L z, for (c, k) normals."""
        steps = self.root[0] * normals.ravel() + np.roll(self.root[1] * normals.ravel(), 1)
        differences = np.array([np.ones(steps.size), -np.roll(self.memory.ravel(), -1)])
        return _solve(differences, steps.reshape(1, *normals.shape))[0]

    def given_others(self, errors: Array) -> tuple[Array, Array]:
        """Each of (c, k) errors less its mean given all the others, and the variance of that."""
        following = np.roll(self.memory.ravel(), -1)
        pulls = _solve(self.root, self.whiten(errors[None]), "T").ravel()
        # The diagonal of a tridiagonal matrix's inverse, from its pivots taken from either end.
        backward = _factor(np.array([self.matrix[0, ::-1], np.roll(self.matrix[1, ::-1], -1)]))
        main = 1 / (self.root[0] ** 2 + backward[0, ::-1] ** 2 - self.matrix[0])
        beside = 2 * following * self.root[1] / self.root[0] + following**2
        variance = 1 / (main + beside * np.roll(main, -1))
        left = (pulls - following * np.roll(pulls, -1)) * variance
        return left.reshape(errors.shape), variance.reshape(errors.shape)


def _factor(matrix: Array) -> Array:
    pivots, ratios, failed = lapack.dpttrf(matrix[0], matrix[1, : max(matrix.shape[1] - 1, 1)])
    main = np.sqrt(np.nan * pivots if failed else pivots)
    return np.array([main, main * np.append(ratios, 0)[: len(main)]])


def _solve(lower: Array, columns: Array, transposed: str = "N") -> Array:
    """By a bidiagonal matrix. The columns may be overwritten."""
    flat = columns.reshape(len(columns), -1).T
    return lapack.dtbtrs(lower, flat, "L", transposed, overwrite_b=True)[0].T.reshape(columns.shape)
