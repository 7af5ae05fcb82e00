"""A term at the observed points. It is known by its values at the nodes of its basis."""

from functools import cached_property

import numpy as np

from .basis import Basis
from .hyperprior import Hyperparameters
from .kernels import Family, Kernel
from .linalg import (
    Array,
    cholesky,
    semidefinite_cholesky,
    solve,
    solve_columns,
    times,
    transposed_times,
)
from .terms import Term


class Field:
    """c fields at s nodes, for b sets of hyperparameters.

    Their values are sigma L xi, with L L' their correlation and xi standard normal: the weights.
    """

    def __init__(self, term: Term, family: Family, points: Array, basis: Basis) -> None:
        self.term, self.family, self.basis = term, family, basis
        self.points = points[basis.nodes]
        self.shape = term.count, len(basis)
        self.size = term.count * len(basis)
        self.sigma_of = term.sigma_of(self.points)

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.family, self.term.coordinates(self.points))

    def correlations(self, values: Hyperparameters) -> Array:
        """(b, c, s, s)."""
        if not self.term.lengths:
            return np.tile(np.eye(self.shape[1]), (len(values), self.shape[0], 1, 1))
        return self.kernel(values[self.term.lengths])

    def sigmas(self, values: Hyperparameters, points: Array | None = None) -> Array:
        """(b, c, s), or at other points."""
        which = self.sigma_of if points is None else self.term.sigma_of(points)
        if not self.term.sigmas:
            return np.ones((len(values), *which.shape))
        sigmas = values[self.term.sigmas][:, which]
        if points is None or self.term.group is None:
            return sigmas
        return sigmas * (points[:, self.term.group] >= 0)

    def lengths(self, values: Hyperparameters) -> Array:
        """(b, c). Any serves a term that has none."""
        return values[self.term.lengths] if self.term.lengths else np.ones((len(values), 1))

    def extend(self, values: Hyperparameters, known: Array, points: Array) -> tuple[Array, Array]:
        """By kriging from (n, b, c, s) values: (n, b, c, k) means and (b, c, k) sds there."""
        (n, b, c, s), term = known.shape, self.term
        kernel = Kernel(self.family, term.coordinates(self.points), term.coordinates(points))
        roots = cholesky(self.correlations(values)).reshape(b * c, s, s)
        cross = np.broadcast_to(kernel(self.lengths(values)), (b, c, s, len(points)))
        cross = solve_columns(roots, cross.reshape(b * c, s, -1))
        weights = (known / self.sigmas(values)).reshape(n, b * c, s)
        means = np.array([transposed_times(cross, solve(roots, each)) for each in weights])
        sigmas, left = self.sigmas(values, points), (1 - (cross**2).sum(1)).clip(0)
        return sigmas * means.reshape(n, b, c, -1), sigmas * np.sqrt(left).reshape(b, c, -1)

    def draw(self, values: Hyperparameters, known: Array, points: Array, normals: Array) -> Array:
        """Jointly at k `points`, given (b, c, s) values at the nodes and (b, c, k) `normals`."""
        coordinates, s = self.term.coordinates(np.vstack([self.points, points])), self.shape[1]
        places = Basis.exact(coordinates)
        unit = np.concatenate([known / self.sigmas(values), normals[..., places.nodes[s:] - s]], -1)
        if self.term.lengths:
            among = Kernel(self.family, coordinates[places.nodes])(self.lengths(values))
            roots = semidefinite_cholesky(among.reshape(-1, len(places), len(places)), s)
            weights = unit.reshape(len(roots), -1)
            weights[:, :s] = solve(roots[:, :s, :s].copy(), weights[:, :s].copy())
            unit = times(roots, weights).reshape(unit.shape)
        return self.sigmas(values, points) * unit[..., places.place[s:]]
