"""Normal errors with a covariance that the user gives."""

import numpy as np
from scipy.linalg import solve_triangular

from ..distinct_inputs import DistinctInputs
from ..hyperprior import Distribution, Hyperparameters, Name
from ..linalg import Array, log_normal, precision
from .likelihood import Derivatives, Likelihood, NoisePrior


class KnownCovariance(Likelihood):
    """Replicates are reduced to their means by generalised least squares."""

    independent = False

    def __init__(self, data: DistinctInputs, y: Array, covariance: Array) -> None:
        factor, incidence = np.linalg.cholesky(covariance), np.eye(len(data))[data.of_row]
        design, whitened = (solve_triangular(factor, each, lower=True) for each in (incidence, y))
        basis, triangle = np.linalg.qr(design)
        self.data, self._root = data, solve_triangular(triangle, np.eye(len(triangle)))
        self.names, self.y, self._factor = (), y, np.asarray(factor, float)
        self.observed = self._root @ (basis.T @ whitened)
        self._covariance = self._root @ self._root.T
        self.unit = self._covariance.diagonal()
        squares = ((whitened - design @ self.observed) ** 2).sum() + len(y) * np.log(2 * np.pi)
        volume = np.log(np.abs(self._root.diagonal())).sum() - np.log(factor.diagonal()).sum()
        self._constant = volume - 0.5 * squares

    def hyperparameters(self, prior: NoisePrior) -> dict[Name, Distribution]:
        return {}

    def scales(self, values: Hyperparameters) -> Array:
        return np.ones((len(values), self.data.outputs))

    def noise(self, values: Hyperparameters) -> Array:
        return np.broadcast_to(self._covariance, (len(values), *self._covariance.shape))

    def remainder(self, values: Hyperparameters) -> Array:
        return np.full(len(values), self._constant)

    def derivatives(self, values: Hyperparameters) -> Derivatives:
        shapes = self._covariance.shape, (), (0,)
        return Derivatives(*(np.zeros((len(values), 0, *shape)) for shape in shapes))

    def least_variance(self, prior: NoisePrior) -> float:
        return float(self.unit.min())

    def errors(self, values: Hyperparameters, rng: np.random.Generator) -> Array:
        return rng.standard_normal((len(values), len(self.y))) @ self._factor.T

    def pointwise(self, signal: Array, values: Hyperparameters) -> Array:
        """As in Buerkner et al. (2021)."""
        (inverse,) = precision(self._factor[None])
        left = (self.y - signal) @ inverse / inverse.diagonal()
        return log_normal(left, 0 * left, 1 / inverse.diagonal())
