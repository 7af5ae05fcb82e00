"""A quick approximation to one linearisation's marginal density of phi."""

from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from ..linalg import Array
from ..model import Model
from .linearisation import Linearisation

_SPACING = 0.03  # between tabulated log lengths
_TABLE_BYTES = 120e6


class TabulatedMarginal:
    """log p(phi) p(y | phi), with each field's covariance interpolated between tabulated lengths.

    That leaves little but one Cholesky factorisation an evaluation. The interpolation is linear,
    so the sum stays positive definite. It only shapes proposals: its error is corrected for.
    """

    def __init__(self, model: Model, linearisation: Linearisation) -> None:
        self.model = model
        self.slope = linearisation.slope[0]
        self.residual = model.data.mean - linearisation.offset[0]
        self.lower = np.triu_indices(len(model.data))  # by symmetry, LAPACK's packed order
        constant = self.slope[model.varying :]  # the parameters that have no length
        fixed = constant.T @ constant
        if linearisation.error is not None:
            fixed += linearisation.error[0]
        self.fixed = fixed[self.lower]
        noise = model.data.unit_noise
        self.noise = (np.diag(noise) if noise.ndim == 1 else noise)[self.lower]
        self.term = lru_cache(int(_TABLE_BYTES / self.fixed.nbytes))(self._term)

    def __call__(self, phi: Array) -> Array:
        hyperprior, m = self.model.hyperprior, len(self.residual)
        lengths, sigmas, noise_variance = hyperprior.values(phi)
        position = (np.log(lengths) - hyperprior.centre[: hyperprior.fields]) / _SPACING
        nodes = np.floor(position)
        above = sigmas**2 * (position - nodes)
        rows = list(zip(nodes.tolist(), (sigmas**2 - above).tolist(), above.tolist(), strict=True))
        size = len(self.fixed)
        pivots, whitened = np.full((2, len(phi), m), np.nan)
        # In order of their lengths, neighbours find their terms in the processor's cache.
        for i in sorted(range(len(rows)), key=lambda i: rows[i][0]):
            total = blas.daxpy(self.noise, self.fixed.copy(), a=noise_variance[i])
            for field, (node, low, high) in enumerate(zip(*rows[i], strict=True)):
                blas.daxpy(self.term(field, node), total, size, low)
                blas.daxpy(self.term(field, node + 1), total, size, high)
            matrix = lapack.dtpttr(m, total, uplo="L")[0]
            factor, failed = lapack.dpotrf(matrix, 1, 0, 1)  # lower, uncleaned and in place
            if not failed:
                pivots[i] = factor.diagonal()
                whitened[i] = blas.dtrsv(factor, self.residual, 1, 0, 1)
        values = self.model.log_hyperdensity(phi) - (0.5 * whitened**2 + np.log(pivots)).sum(1)
        return np.where(np.isnan(values), -np.inf, values)

    def _term(self, field: int, node: float) -> Array:
        """One field's share of the covariance of y, at a sigma of 1."""
        model = self.model
        length = np.exp(model.hyperprior.centre[field : field + 1] + node * _SPACING)
        correlation = model.kernel(length)
        if model.has_delta and field == model.hyperprior.fields - 1:
            return model.basis.project_covariance(correlation, model.jacobian)[0][self.lower]
        return (correlation[0] * np.outer(self.slope[field], self.slope[field]))[self.lower]
