"""Coordinates in which kappa is standard normal, if the linearisation is right."""

from dataclasses import dataclass

import numpy as np

from ..laplace.linearisation import Linearisation
from ..linalg import Array, cholesky, gaussian_log_density, solve, times, transposed_times
from ..model import Covariances, Model


@dataclass
class Whitening:
    """The linearised posterior of kappa given phi, as an affine map of standard normals z.

    Write kappa_k = sigma_k L_k xi_k, so that xi is standard normal a priori, and the model as
    r = y - offset = A xi + N(0, R R'). With T T' = A A' + R R', and T and R lower triangular,

        xi = z + A' T^-T (T^-1 r - (T + R)^-1 A z)

    has the posterior of xi (the square-root update of Andrews 1968). It is one to one, and takes
    only factors of size m, however many parameters there are.
    """

    covariances: Covariances  # whose correlations of kappa have made way for their factors
    kappa_roots: Array  # L
    offset: Array  # (b, m)
    slope: Array  # (b, d, m)
    total_root: Array  # T
    residual_root: Array  # R
    summed_roots: Array  # T + R
    whitened: Array  # T^-1 r
    log_marginal: Array  # log p(phi) p(y | phi) under the linearisation

    @classmethod
    def build(cls, model: Model, linearisation: Linearisation, phi: Array) -> "Whitening":
        covariances = model.covariances(phi)
        b = len(phi)
        offset = np.broadcast_to(linearisation.offset, (b, len(model.data))).copy()
        slope = np.broadcast_to(linearisation.slope, (b, *linearisation.slope.shape[1:])).copy()
        total = cholesky(linearisation.total_covariance(covariances))
        residual = cholesky(covariances.residual(linearisation.error))
        whitened = solve(total, model.data.mean - offset)
        roots = model.parameter_model.roots(covariances.kappa_correlation)
        return cls(
            covariances._replace(kappa_correlation=np.zeros((b, 0))),
            roots,
            offset,
            slope,
            total,
            residual,
            total + residual,
            whitened,
            model.log_hyperdensity(phi) + gaussian_log_density(total, whitened),
        )

    def arrays(self) -> list[Array]:
        """Each has a row for each chain."""
        roots = [self.kappa_roots, self.total_root, self.residual_root, self.summed_roots]
        rest = [self.offset, self.slope, self.whitened, self.log_marginal]
        return [*self.covariances, *roots, *rest]

    def colour(self, xi: Array) -> Array:
        """kappa from xi."""
        return self.covariances.kappa_sigma[..., None] * times(self.kappa_roots, xi)

    def pull_back(self, gradient: Array) -> Array:
        """A gradient in xi from one in kappa."""
        scaled = self.covariances.kappa_sigma[..., None] * gradient
        return transposed_times(self.kappa_roots, scaled)

    def forward(self, xi: Array) -> Array:
        """A xi."""
        return (self.slope * self.colour(xi)).sum(1)

    def backward(self, vectors: Array) -> Array:
        """A' v."""
        return self.pull_back(self.slope * vectors[:, None])

    def to_xi(self, z: Array) -> Array:
        inner = self.whitened - solve(self.summed_roots, self.forward(z))
        return z + self.backward(solve(self.total_root, inner, transposed=True))

    def to_z(self, xi: Array) -> Array:
        centred = xi - self.to_xi(np.zeros_like(xi))
        inner = solve(self.residual_root, self.forward(centred))
        return centred + self.backward(solve(self.summed_roots, inner, transposed=True))

    def log_likelihood(self, observed: Array, kappa: Array) -> Array:
        """The linearised one, to set against the true one."""
        residual = observed - self.offset - (self.slope * kappa).sum(1)
        return gaussian_log_density(self.residual_root, solve(self.residual_root, residual))
