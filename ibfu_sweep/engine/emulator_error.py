"""The emulator's error as one more term of the output, for a solver that cannot follow it.

Its covariance depends on the parameters. Here it is held as it is at one kappa, and reduced to the
pivots of its Cholesky factorisation.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from .draws import Sample, extended_theta
from .linalg import Array, Indices, chunks, pivoted_cholesky
from .model import Model

_CANDIDATES, _MOST_NODES = 1000, 300
_LEFT = 0.3  # of its variance, summed over the points in units of their noise


@dataclass(frozen=True)
class HeldError:
    """It is `basis` times q standard normals."""

    model: Model
    centre: Sample  # one draw, at which it is held
    nodes: Indices  # (q,), among the points
    factor: Array  # (q, q), of its covariance there
    basis: Array  # (m, q)
    left: float  # what the nodes leave, in the units of `_LEFT`

    @classmethod
    def at(cls, model: Model, centre: Sample, given: Indices | None = None) -> Self:
        """The nodes may be `given`, from an earlier call."""
        points, theta, m = model.data.points, model.theta(centre.kappa)[0], len(model.data)
        if model.exact:
            return cls(model, centre, np.zeros(0, np.intp), np.zeros((0, 0)), np.zeros((m, 0)), 0)
        sd = np.sqrt(model.likelihood.noise(model.hyperprior.values(centre.phi))[0])
        some = np.arange(min(m, _CANDIDATES)) if given is None else given
        covariance = _covariance(model, points[some], theta[some]) / np.outer(sd[some], sd[some])
        variances, order = covariance.diagonal(), None if given is None else np.arange(len(given))
        least = max(_LEFT / m, 1e-10 * variances.max(initial=0))
        pivots, rows = pivoted_cholesky(
            covariance.__getitem__, variances, least, _MOST_NODES, order
        )
        nodes, left = some[pivots], m * (variances - (rows**2).sum(0)).sum() / max(len(some), 1)
        held = cls(model, centre, nodes, sd[nodes, None] * rows[:, pivots].T, np.zeros(0), left)
        parts = [held._basis(points[part], theta[part]) for part in chunks(m, 1, room=500)]
        return cls(model, centre, nodes, held.factor, np.concatenate(parts), left)

    def basis_at(self, points: Array) -> Array:
        """(k, q), at new points."""
        normals = np.zeros((1, len(self.model.link.loading), 1))
        return self._basis(points, extended_theta(self.model, self.centre, points, normals)[0, 0])

    def _basis(self, points: Array, theta: Array) -> Array:
        model, nodes, q = self.model, self.nodes, len(self.nodes)
        if not q:
            return np.zeros((len(points), 0))
        theta = np.r_[model.theta(self.centre.kappa, nodes)[0], theta]
        covariance = _covariance(model, np.r_[model.data.points[nodes], points], theta)
        return solve_triangular(self.factor, covariance[:q, q:], lower=True).T


def _covariance(model: Model, points: Array, theta: Array) -> Array:
    error = model.simulator.at(points).moments(theta[None])[1] if len(points) else None
    return np.zeros((len(points), len(points))) if error is None else error[0]
