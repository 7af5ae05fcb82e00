"""Linear algebra on stacks of matrices, one matrix a chain.

NumPy's stacked Cholesky copies its input twice and fails the whole stack for one bad matrix, and
NumPy has no stacked triangular solve. A loop over LAPACK calls is faster and does neither.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def cholesky(matrices: Array) -> Array:
    """Lower factors of symmetric (..., m, m) matrices, which are overwritten.

    A matrix that is not positive definite gets a factor of NaN.
    """
    matrices = np.ascontiguousarray(matrices)
    for matrix in matrices.reshape(-1, *matrices.shape[-2:]):
        if lapack.dpotrf(matrix.T, lower=1, clean=1, overwrite_a=1)[1]:
            matrix[:] = np.nan
    return matrices.swapaxes(-1, -2)


def square_root(matrices: Array) -> Array:
    """Factors F with F F' = matrix, for (b, m, m) matrices that rounding may leave indefinite."""
    roots = cholesky(matrices.copy())
    for i in np.flatnonzero(np.isnan(roots[:, 0, 0])):
        values, vectors = np.linalg.eigh(matrices[i])
        roots[i] = vectors * np.sqrt(values.clip(0))
    return roots


def solve(factors: Array, vectors: Array, *, transposed: bool = False) -> Array:
    """L^-1 v, or L^-T v, for lower factors (b, m, m) and vectors (b, m)."""
    solved = np.empty((len(factors), factors.shape[-1]))
    for i, factor in enumerate(factors):
        solved[i] = blas.dtrsv(factor, vectors[i], lower=1, trans=transposed)
    return solved


def solve_columns(factors: Array, matrices: Array) -> Array:
    """L^-1 M for lower factors (b, m, m) and matrices (b, m, n)."""
    pairs = zip(factors, matrices, strict=True)
    return np.stack([blas.dtrsm(1.0, factor, matrix, lower=1) for factor, matrix in pairs])


def invert(factors: Array) -> Array:
    """Inverses of lower factors (b, m, m)."""
    return np.stack([lapack.dtrtri(factor, lower=1)[0] for factor in factors])


def times(matrices: Array, vectors: Array) -> Array:
    """M v over the leading axes."""
    return (matrices @ vectors[..., None])[..., 0]


def transposed_times(matrices: Array, vectors: Array) -> Array:
    """M' v over the leading axes."""
    return (vectors[..., None, :] @ matrices)[..., 0, :]


def diagonal(matrices: Array) -> Array:
    """A writable view of the diagonals."""
    return np.einsum("...ii->...i", matrices)


def gaussian_log_density(factors: Array, whitened: Array) -> Array:
    """log N(r; 0, L L') less its constant, from L and L^-1 r. A failed factor gives -inf."""
    value = -0.5 * (whitened**2).sum(-1) - np.log(diagonal(factors)).sum(-1)
    return np.where(np.isnan(value), -np.inf, value)
