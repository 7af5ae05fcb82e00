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
        data, prior = model.data, model.hyperprior
        noise = np.diag(data.unit_noise) if data.mean_root is None else data.unit_noise
        self.noise = noise[self.lower]
        # Outputs with variances of their own scale it entry by entry.
        self.of_noise = data.output[self.lower[0]] if data.outputs > 1 else None
        sigmas = len(prior.centre) - prior.fields - prior.outputs
        self.field = np.arange(sigmas).clip(max=prior.fields - 1)  # whose length each sigma has
        self.term = lru_cache(int(_TABLE_BYTES / self.fixed.nbytes))(self._term)

    def __call__(self, phi: Array) -> Array:
        hyperprior, m = self.model.hyperprior, len(self.residual)
        lengths, sigmas, noise_variance = hyperprior.values(phi)
        position = (np.log(lengths) - hyperprior.centre[: hyperprior.fields]) / _SPACING
        position = position[:, self.field]
        nodes = np.floor(position)
        above = sigmas**2 * (position - nodes)
        rows = list(zip(nodes.tolist(), (sigmas**2 - above).tolist(), above.tolist(), strict=True))
        size = len(self.fixed)
        pivots, whitened = np.full((2, len(phi), m), np.nan)
        # In order of their lengths, neighbours find their terms in the processor's cache.
        for i in sorted(range(len(rows)), key=lambda i: rows[i][0]):
            if self.of_noise is None:
                total = blas.daxpy(self.noise, self.fixed.copy(), a=noise_variance[i, 0])
            else:
                total = self.fixed + self.noise * noise_variance[i, self.of_noise]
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

    def _term(self, number: int, node: float) -> Array:
        """One kappa's share of the covariance of y, or one output's delta's, at a sigma of 1."""
        model = self.model
        length = np.exp(model.hyperprior.centre[self.field[[number]]] + node * _SPACING)
        correlation = model.kernel(length)
        if number < model.varying:
            return (correlation[0] * np.outer(self.slope[number], self.slope[number]))[self.lower]
        own = model.data.of_output[None, number - model.varying].astype(float)
        return model.delta_covariance(correlation, own, model.jacobian)[0][self.lower]
