"""Observed values, reduced to their distinct inputs.

A *point* says where a value is: its scaled inputs and then, if there are several outputs, the
number of its output. Two outputs at one input are two points, which share their kappa.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from .kernels import coarse_to_fine
from .linalg import Array, Indices, Mask


def split_points(points: Array, outputs: int) -> tuple[Array, Indices]:
    """Their inputs, and their outputs' numbers."""
    if outputs == 1:
        return points, np.zeros(len(points), dtype=np.intp)
    return points[:, :-1], points[:, -1].astype(np.intp)


@dataclass(frozen=True)
class DistinctInputs:
    """Sufficient statistics of n values, of J outputs, at m distinct points.

    Every field takes one value at a point, so replicates inform the fields only through their
    mean, and the noise only through their scatter about it.
    """

    points: Array  # (m, columns)
    mean: Array  # (m,), weighted by precision where the noise is known
    counts: Array  # (m,)
    mean_variance: Array  # (m,), of `mean`; for each unit of noise variance if that is unknown
    of_row: Indices  # (n,), each value's point
    values: Array  # (J,), how many each output has
    scatter: Array  # (J,), sums of squares about the means, weighted likewise
    known_noise: Mask  # (J,)
    log_precision: float  # of all the values; an unknown noise adds 0
    mean_root: Array | None = None  # (m, m), a factor of the means' covariance if it is dense

    @classmethod
    def collapse(
        cls, points: Array, y: Array, noise: Array | None = None, known: Mask | None = None
    ) -> "DistinctInputs":
        """`noise` is each value's sd, or their (n, n) covariance.

        `known` says for which outputs it holds. By default there is one output.
        """
        known = np.array([noise is not None]) if known is None else known
        distinct, group = np.unique(points, axis=0, return_inverse=True)
        order = coarse_to_fine(split_points(distinct, len(known))[0])
        of_row, output = np.argsort(order)[group.ravel()], split_points(points, len(known))[1]
        if noise is not None and noise.ndim == 2:
            mean, root, squares, log_precision = _generalised_means(of_row, y, noise)
            variance = (root**2).sum(1)
        else:
            precision = np.where(known[output], 1.0 if noise is None else noise, 1) ** -2.0
            total, root = np.bincount(of_row, precision), None
            mean, variance = np.bincount(of_row, precision * y) / total, 1 / total
            squares, log_precision = precision * (y - mean[of_row]) ** 2, np.log(precision).sum()
        return cls(
            points=distinct[order],
            mean=mean,
            counts=np.bincount(of_row).astype(float),
            mean_variance=variance,
            of_row=of_row,
            values=np.bincount(output, minlength=len(known)).astype(float),
            scatter=np.bincount(output, squares, len(known)).astype(float),
            known_noise=known,
            log_precision=float(log_precision),
            mean_root=root,
        )

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def outputs(self) -> int:
        return len(self.known_noise)

    @property
    def inputs(self) -> Array:
        return split_points(self.points, self.outputs)[0]

    @cached_property
    def output(self) -> Indices:
        return split_points(self.points, self.outputs)[1]

    @cached_property
    def of_output(self) -> Mask:
        """(J, m): which points are each output's."""
        return self.output == np.arange(self.outputs)[:, None]

    @cached_property
    def repeats(self) -> Array:
        """The degrees of freedom in each `scatter`."""
        return self.values - self.of_output.sum(1)

    @cached_property
    def unit_noise(self) -> Array:
        """The covariance of the means for a noise variance of 1: (m, m), or its diagonal."""
        return self.mean_variance if self.mean_root is None else self.mean_root @ self.mean_root.T

    def noise(self, variance: Array) -> Array:
        """That covariance, for (b, J) variances. If it is dense, the outputs' are all the same."""
        if self.mean_root is None:
            return variance[:, self.output] * self.mean_variance
        return np.multiply.outer(variance[:, 0], self.unit_noise)

    def draw_noise(self, variance: Array, rng: np.random.Generator) -> Array:
        normals = rng.standard_normal((len(variance), len(self)))
        normals *= np.sqrt(variance)[:, self.output]
        if self.mean_root is None:
            return normals * np.sqrt(self.mean_variance)
        return normals @ self.mean_root.T

    def squares(self, y: Array) -> Array:
        """The weighted squared misfit of (b, m) fields to all the values, (b, J)."""
        if self.mean_root is None:
            each = (self.mean - y) ** 2 / self.mean_variance
        else:
            each = np.linalg.solve(self.mean_root, (self.mean - y).T).T ** 2
        return self.scatter + each @ self.of_output.T

    @property
    def log_constant(self) -> float:
        """What the engine's likelihoods leave out of the density of the n values."""
        if self.mean_root is None:
            volume = np.log(self.mean_variance).sum()
        else:
            volume = 2 * np.linalg.slogdet(self.mean_root)[1]
        rest = len(self.of_row) * np.log(2 * np.pi) + self.scatter @ self.known_noise
        return float(0.5 * (volume + self.log_precision - rest))


def _generalised_means(
    of_row: Indices, y: Array, covariance: Array
) -> tuple[Array, Array, Array, float]:
    """Under correlated errors, by generalised least squares.

    The means, a factor of their covariance, the whitened squares left over, and -log det.
    """
    factor, incidence = np.linalg.cholesky(covariance), np.eye(of_row.max() + 1)[of_row]
    design, whitened = (solve_triangular(factor, each, lower=True) for each in (incidence, y))
    basis, triangle = np.linalg.qr(design)
    root = solve_triangular(triangle, np.eye(len(triangle)))
    mean = root @ (basis.T @ whitened)
    return mean, root, (whitened - design @ mean) ** 2, -2 * np.log(factor.diagonal()).sum()
