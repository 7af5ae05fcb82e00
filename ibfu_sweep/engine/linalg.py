"""Linear algebra on stacks of matrices, one matrix a chain.

NumPy's stacked Cholesky copies its input twice and fails the whole stack for one bad matrix, and
NumPy has no stacked triangular solve. So small matrices go to compiled loops, and others to
LAPACK, whose arguments go by position, since parsing keywords takes longer than a small solve.
LAPACK sees each matrix transposed, so to it a lower factor is an upper one.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from .compiled import library

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def _compiled(matrices: Array, most: int) -> bool:
    """Whether the compiled loop beats LAPACK: up to `most` rows, or fewer if lanes are idle."""
    if not library.loops or not matrices.size:
        return False
    m = matrices.shape[-1]
    return m <= most and m * m * m * library.loops.lanes <= most * matrices.size


def chunks(count: int, entries: int, room: int = 200_000) -> list[slice]:
    """Slices of `count` items of `entries` numbers each, which fit the processor's cache."""
    step = max(1, room // entries)
    return [slice(first, first + step) for first in range(0, count, step)]


def cholesky(matrices: Array) -> Array:
    """Lower factors of symmetric (..., m, m) matrices, which may be overwritten.

    A matrix that is not positive definite gets a factor of NaN.
    """
    factors = matrices if matrices.flags.carray else matrices.copy()
    if _compiled(factors, 300):
        library.loops.cholesky(factors, factors)
    elif factors.size:
        for matrix in factors.reshape(-1, *factors.shape[-2:]):
            failed = lapack.dpotrf(matrix.T, 0, 1, 1)[1]  # upper, cleaned and in place
            if failed or not math.isfinite(matrix.trace()):
                matrix[:] = np.nan
    return factors


def square_root(matrices: Array) -> Array:
    """Factors F with F F' = matrix, for (b, m, m) matrices that rounding may leave indefinite."""
    roots = cholesky(matrices.copy())
    for i in np.flatnonzero(np.isnan(roots[:, 0, 0])):
        values, vectors = np.linalg.eigh(matrices[i])
        roots[i] = vectors * np.sqrt(values.clip(0))
    return roots


def semidefinite_cholesky(matrices: Array, first: int = 0) -> Array:
    """Of (b, m, m) matrices. From row `first`, each gets the least jitter that gives a factor."""
    factors, left = np.empty(matrices.shape), np.arange(len(matrices))
    for jitter in np.geomspace(1e-13, 1e-3, 6):
        diagonal(some := matrices[left])[:, first:] += jitter
        factors[left] = cholesky(some)
        if not len(left := left[np.isnan(factors[left, -1, -1])]):
            break
    return factors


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
    """L^-1 v, or L^-T v, for lower factors (b, m, m) and vectors (b, m) or (m,)."""
    solved = np.empty(factors.shape[:-1])
    if _compiled(factors, 128):
        library.loops.solve(transposed, factors, vectors, solved)
    elif solved.size:
        solved[:] = vectors
        for factor, vector in zip(factors.mT, solved, strict=True):
            blas.dtrsv(factor, vector, 1, 0, 0, not transposed, 0, 1)  # upper, and in place
    return solved


def solve_columns(factors: Array, matrices: Array, *, transposed: bool = False) -> Array:
    """L^-1 M, or L^-T M, for lower factors (b, m, m) and matrices (b, m, k)."""
    solved = np.empty((*factors.shape[:-1], matrices.shape[-1]))
    if _compiled(factors, 200):
        library.loops.solve_columns(transposed, factors, matrices, solved)
    elif solved.size:
        solved[:] = matrices
        for factor, matrix in zip(factors.mT, solved.mT, strict=True):
            blas.dtrsm(1.0, factor, matrix, 1, 0, transposed, 0, 1)  # from the right, and in place
    return solved


def solve_rows(factor: Array, rows: Array) -> Array:
    """L^-1 v for one lower factor, and (..., m) vectors that may be overwritten.

    The factor is best in Fortran's order.
    """
    rows = rows if rows.flags.carray else rows.copy()
    if rows.size and library.loops:
        library.loops.solve_rows(np.ascontiguousarray(factor.T), rows.reshape(-1, len(factor)))
    elif rows.size:
        blas.dtrsm(1.0, factor, rows.reshape(-1, len(factor)).T, 0, 1, 0, 0, 1)  # lower, in place
    return rows


def invert(factors: Array) -> Array:
    """Inverses of lower factors (b, m, m)."""
    inverses = np.empty(factors.shape)
    if _compiled(factors, 400):
        library.loops.invert(False, factors, inverses)
    elif inverses.size:
        inverses[:] = factors
        for matrix in inverses.mT:
            if lapack.dtrtri(matrix, 0, 0, 1)[1]:  # upper, and in place
                matrix[:] = np.nan
    return inverses


def precision(factors: Array) -> Array:
    """(L L')^-1 for lower factors (b, m, m)."""
    if _compiled(factors, 400):
        library.loops.invert(True, factors, precisions := np.empty(factors.shape))
        return precisions
    precisions = invert(factors)
    for matrix in precisions if precisions.size else ():
        lapack.dlauum(matrix.T, 0, 1)  # one triangle, in place
    precisions += np.tril(precisions, -1).mT
    return precisions


def add_congruent(
    total: Array, matrices: Array, scales: Array, index: Indices | None = None
) -> None:
    """total[b, i, j] += sum_c scales[b, c, i] matrices[b, c, index[i], index[j]] scales[b, c, j].

    The matrices are symmetric. With no index, they are as large as the total's.
    """
    if library.loops and total.strides[-1] == total.itemsize:
        index = None if index is None else np.ascontiguousarray(index, np.int64)
        library.loops.add_congruent(matrices, scales, index, total)
        return
    for c in range(scales.shape[-2]):
        matrix, scale = matrices[..., c, :, :], scales[..., c, :]
        if index is not None:
            matrix = matrix.take(index, -1).take(index, -2)
        total += scale[..., None] * matrix * scale[..., None, :]


def sum_congruent(matrices: Array, scales: Array, index: Indices, size: int) -> Array:
    """B' M B, (b, c, size, size), where row i of B has scales[b, c, i] in its column index[i]."""
    if library.loops:
        sums = np.empty((len(matrices), scales.shape[1], size, size))
        given = map(np.ascontiguousarray, (matrices, scales, index.astype(np.int64)))
        library.loops.sum_congruent(*given, sums)
        return sums
    design = np.eye(size)[index] * scales[..., None]
    return np.ascontiguousarray(design.mT @ matrices[:, None] @ design)


def subtract_gram(total: Array, rows: Array) -> None:
    """total -= X X' in place, for symmetric (b, m, m) totals and (b, m, n) rows X."""
    if library.loops and rows.strides[-1] == rows.itemsize:
        library.loops.subtract_gram(rows, total)
    else:
        total -= rows @ rows.mT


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


def drawn_with(covariance: Array, rng: np.random.Generator) -> Array:
    """(b, m) normals, for a covariance in either of those forms."""
    if covariance.ndim == 2:
        return rng.normal(0, np.sqrt(covariance))
    return times(square_root(covariance), rng.standard_normal(covariance.shape[:2]))


def log_normal(values: Array, means: Array, variances: Array) -> Array:
    return -0.5 * ((values - means) ** 2 / variances + np.log(2 * np.pi * variances))


def gaussian_log_density(factors: Array, whitened: Array) -> Array:
    """log N(r; 0, L L') less its constant, from L and L^-1 r. A failed factor gives -inf."""
    value = -0.5 * (whitened**2).sum(-1) - np.log(diagonal(factors)).sum(-1)
    return np.where(np.isnan(value), -np.inf, value)


def centred_density(vectors: Array, covariance: Array) -> Array:
    """The same, from a (b, m, m) covariance, or a (b, m) one if it is diagonal."""
    if covariance.ndim == 2:
        return -0.5 * (vectors**2 / covariance + np.log(covariance)).sum(1)
    return gaussian_log_density(factors := cholesky(covariance.copy()), solve(factors, vectors))
