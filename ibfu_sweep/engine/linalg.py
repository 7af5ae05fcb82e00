"""Linear algebra on stacks of matrices, one matrix a chain.

NumPy's stacked Cholesky copies its input twice and fails the whole stack for one bad matrix, and
NumPy has no stacked triangular solve. So small matrices go to compiled loops, and others to
LAPACK, whose arguments go by position, since parsing keywords takes longer than a small solve.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from .compiled.library import call, why_missing

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_SMALL = 100  # rows, up to which a compiled loop is the quicker


def chunks(count: int, entries: int, room: int = 200_000) -> list[slice]:
    """Slices of `count` items of `entries` numbers each, which fit the processor's cache."""
    step = max(1, room // entries)
    return [slice(first, first + step) for first in range(0, count, step)]


def cholesky(matrices: Array) -> Array:
    """Lower factors of symmetric (..., m, m) matrices, which are overwritten.

    A matrix that is not positive definite gets a factor of NaN.
    """
    matrices = np.ascontiguousarray(matrices)
    stack = matrices.reshape(-1, *matrices.shape[-2:])
    if stack.shape[1] <= _SMALL and not why_missing():
        call("factors", *stack.shape[:2], stack)
    else:
        for matrix in stack.mT:
            if lapack.dpotrf(matrix, 1, 1, 1)[1]:  # lower, cleaned and in place
                matrix[:] = np.nan
    return matrices.swapaxes(-1, -2)


def square_root(matrices: Array) -> Array:
    """Factors F with F F' = matrix, for (b, m, m) matrices that rounding may leave indefinite."""
    roots = cholesky(matrices.copy())
    for i in np.flatnonzero(np.isnan(roots[:, 0, 0])):
        values, vectors = np.linalg.eigh(matrices[i])
        roots[i] = vectors * np.sqrt(values.clip(0))
    return roots


def pivoted_cholesky(
    column: Callable[[int], Array],
    variances: Array,
    least: float,
    most: int,
    given: Indices | None = None,
) -> tuple[list[int], Array]:
    """At most `most` pivots, down to a variance of `least`, and the factor's row for each.

    The matrix is known by its columns and its diagonal. The pivots may be `given`.
    """
    factor, left = np.zeros((most, len(variances))), variances.copy()
    pivots: list[int] = []
    for rank in range(most if given is None else min(most, len(given))):
        pivot = int(left.argmax() if given is None else given[rank])
        if given is None and left[pivot] <= least:
            break
        factor[rank] = (column(pivot) - factor[:rank, pivot] @ factor[:rank]) / np.sqrt(left[pivot])
        left -= factor[rank] ** 2
        pivots.append(pivot)
    return pivots, factor[: len(pivots)]


def solve(factors: Array, vectors: Array, *, transposed: bool = False) -> Array:
    """L^-1 v, or L^-T v, for lower factors (b, m, m) and vectors (b, m)."""
    solved = np.empty((len(factors), factors.shape[-1]))
    solved[:] = vectors
    if solved.shape[1] <= _SMALL and not why_missing():
        call("solutions", *solved.shape, transposed, np.ascontiguousarray(factors.mT), solved)
    else:
        for factor, vector in zip(factors, solved, strict=True):
            blas.dtrsv(factor, vector, 1, 0, 1, transposed, 0, 1)  # lower, and in place
    return solved


def solve_columns(factors: Array, matrices: Array) -> Array:
    """L^-1 M for lower factors (b, m, m) and matrices (b, m, n)."""
    pairs = zip(factors, matrices, strict=True)
    return np.stack([blas.dtrsm(1.0, factor, matrix, lower=1) for factor, matrix in pairs])


def invert(factors: Array) -> Array:
    """Inverses of lower factors (b, m, m)."""
    transposed = np.zeros(factors.shape).swapaxes(1, 2)
    diagonal(transposed)[...] = 1
    for factor, matrix in zip(factors, transposed, strict=True):
        # Twice as fast as dtrtri in OpenBLAS: from the right, lower, transposed and in place.
        blas.dtrsm(1.0, factor, matrix, 1, 1, 1, 0, 1)
    return transposed.swapaxes(1, 2)


def times(matrices: Array, vectors: Array) -> Array:
    """M v over the leading axes."""
    return (matrices @ vectors[..., None])[..., 0]


def transposed_times(matrices: Array, vectors: Array) -> Array:
    """M' v over the leading axes."""
    return (vectors[..., None, :] @ matrices)[..., 0, :]


def diagonal(matrices: Array) -> Array:
    """A writable view of the diagonals."""
    return np.einsum("...ii->...i", matrices)


def add_covariance(matrices: Array, covariance: Array) -> None:
    """In place. `covariance` is (b, m, m), or (b, m) if it is diagonal."""
    (diagonal(matrices) if covariance.ndim == 2 else matrices)[...] += covariance


def covariance_times(covariance: Array, vectors: Array) -> Array:
    """For a covariance in either of those forms."""
    return covariance * vectors if covariance.ndim == 2 else times(covariance, vectors)


def gaussian_log_density(factors: Array, whitened: Array) -> Array:
    """log N(r; 0, L L') less its constant, from L and L^-1 r. A failed factor gives -inf."""
    value = -0.5 * (whitened**2).sum(-1) - np.log(diagonal(factors)).sum(-1)
    return np.where(np.isnan(value), -np.inf, value)
