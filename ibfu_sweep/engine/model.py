"""y(x) = eta(x, theta0 + V kappa_z(x)) + (I - P) delta(x) + noise.

Shapes: b chains, d parameters, m distinct points, J outputs. `kappa` always means kappa_z,
(b, d, m), before the rotation. delta and the emulator's error are Gaussian given kappa, and are
integrated out.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .basis import Basis
from .distinct_inputs import DistinctInputs
from .emulators.simulator import Response, Simulator
from .hyperprior import FieldPrior, Hyperprior, InverseGamma, NoisePrior
from .kernels import Family, Kernel
from .linalg import Array, Indices, add_covariance, cholesky, gaussian_log_density, solve
from .parameters import ConstantParameters, VaryingParameters

# An emulator counts as exact if its variance, summed over the inputs, stays below this share of
# one input's noise variance for parameters this many ranges from theta0.
_NEGLIGIBLE, _REACH = 0.01, 2


@dataclass(frozen=True)
class Specification:
    """Which terms the model has, and their priors."""

    theta0: Array  # (d,)
    kappa: tuple[FieldPrior, ...] | None  # None: constant parameters, uniform on [0, 1] (KOH)
    delta: FieldPrior | None  # None: no discrepancy (IB)
    orthogonal: bool
    noise: NoisePrior = InverseGamma()  # noqa: RUF009 (immutable)
    bounds: Array | None = None  # (2, d); a parameter stays at a bound that kappa would cross
    family: Family = "rbf"
    unrotated: tuple[int, ...] = ()  # the parameters that have a hyperprior of their own

    def hyperprior(self, data: DistinctInputs) -> Hyperprior:
        return Hyperprior(self.kappa or (), self.delta, self.noise, data.known_noise)


class Covariances(NamedTuple):
    """The prior at the distinct inputs, given phi."""

    kappa_correlation: Array  # (b, d, m, m)
    kappa_sigma: Array  # (b, d)
    delta_correlation: Array  # (b, m, m), before projection; empty matrices without delta
    delta_sigma: Array  # (b, m)
    delta: Array  # (b, m, m), the covariance after projection
    noise: Array  # (b, m), the variance of each input's mean; (b, m, m) if they are correlated
    noise_variance: Array  # (b, J)

    def residual(self, error: Array | None) -> Array:
        """The covariance of y - eta, given that of the error in eta."""
        total = self.delta.copy() if error is None else self.delta + error
        add_covariance(total, self.noise)
        return total


class Misfit(NamedTuple):
    """The true simulator against the data, at one kappa and phi."""

    eta: Array  # (b, m)
    error: Array | None  # (b, m, m), the emulator's covariance
    factor: Array  # (b, m, m), L with L L' the covariance of y - eta
    whitened: Array  # (b, m), L^-1 (y - eta)
    log_likelihood: Array  # (b,)


class Model:
    def __init__(
        self, data: DistinctInputs, simulator: Simulator, specification: Specification
    ) -> None:
        self.data = data
        self.simulator = simulator
        self.specification = specification
        self.response = simulator.at(data.points)
        self.parameters = len(specification.theta0)
        self.varying = len(specification.kappa or ())  # how many of the parameters are fields
        kind = VaryingParameters if self.varying else ConstantParameters
        self.parameter_model = kind(specification.theta0)
        self.has_delta = specification.delta is not None
        self.hyperprior = specification.hyperprior(data)

        anchor = self.anchor(len(data))
        anchored, jacobian = self.response.linearise(anchor)
        self.anchored, self.jacobian = anchored[0], jacobian[0]
        if not np.isfinite(self.anchored).all() or not np.isfinite(self.jacobian).all():
            raise ValueError("the simulator or its slope is not finite at the best estimates")
        self.exact = self.error_is_negligible(self.response, anchor)
        self.basis = (
            Basis.orthogonal(self.jacobian, data.counts, specification.unrotated)
            if specification.orthogonal
            else Basis.plain(len(data), self.parameters)
        )

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.specification.family, self.data.inputs)

    @property
    def log_constant(self) -> float:
        """What `log_hyperdensity` and a log likelihood together leave out."""
        return self.data.log_constant + self.hyperprior.log_constant

    def under(self, specification: Specification) -> "Model":
        """The same model with other hyperpriors, which shares all that does not depend on them."""
        other = copy.copy(self)
        other.kernel, other.specification = self.kernel, specification
        other.hyperprior = specification.hyperprior(self.data)
        return other

    def anchor(self, count: int) -> Array:
        """The best estimates as one field over `count` inputs, (1, count, d)."""
        return np.tile(self.specification.theta0, (1, count, 1))

    def anchored_at(self, points: Array) -> Array:
        """The simulator at the best estimates, at any points."""
        return self.simulator.at(points).mean(self.anchor(len(points)))[0]

    def error_is_negligible(self, response: Response, anchor: Array) -> bool:
        """Whether the emulator's variance vanishes beside the least noise that the data allow."""
        if response.moments(anchor)[1] is None:
            return True
        least = self.data.mean_variance.min()
        if not self.data.known_noise.all():
            least *= self.hyperprior.least_noise_variance(len(self.data.of_row))
        for step in _REACH * np.concatenate([np.eye(self.parameters), -np.eye(self.parameters)]):
            error = response.moments(anchor + step)[1]
            if error is not None and np.trace(error[0]) > _NEGLIGIBLE * least:
                return False
        return True

    def moments(self, kappa: Array) -> tuple[Array, Array | None]:
        """eta, (b, m), and the (b, m, m) covariance of its error, if it has one."""
        theta = self.theta(kappa)
        return (self.response.mean(theta), None) if self.exact else self.response.moments(theta)

    def theta(self, kappa: Array) -> Array:
        """The parameters, (b, m, d)."""
        return self._link(kappa)[0]

    def linearise(self, kappa: Array) -> tuple[Array, Array]:
        """eta, (b, m), and its slope in kappa, (b, d, m), which is 0 where it is undefined."""
        theta, stretch = self._link(kappa)
        eta, jacobian = self.response.linearise(theta)
        slope = self.basis.rotation.T @ (jacobian * stretch).swapaxes(1, 2)
        return eta, np.where(np.isfinite(slope), slope, 0)

    def _link(self, kappa: Array) -> tuple[Array, Array | float]:
        """theta, and its derivative in V kappa."""
        theta, stretch = self.parameter_model.link(kappa.mT @ self.basis.rotation.T)
        if self.specification.bounds is None:
            return theta, stretch
        bounded = theta.clip(*self.specification.bounds)
        return bounded, stretch * (bounded == theta)

    def covariances(self, phi: Array, *, of_kappa: bool = True) -> Covariances:
        """Without `of_kappa`, its correlations are left empty."""
        lengths, sigmas, noise_variance = self.hyperprior.values(phi)
        b, d, m = len(phi), self.parameters, len(self.data)
        kappa_sigma, kappa = self.parameter_model.sigmas(sigmas), np.zeros((b, d, 0, 0))
        if of_kappa:
            kappa = self.parameter_model.correlations(self.kernel, lengths)
        if self.has_delta:
            raw = self.within_outputs(self.kernel(lengths[:, -1]), self.data.output)
            delta_sigma = sigmas[:, self.varying + self.data.output]
            delta = self.delta_covariance(raw, delta_sigma, self.jacobian)
        else:
            raw, delta_sigma, delta = np.zeros((b, 0, 0)), np.zeros((b, m)), np.zeros((b, m, m))
        noise = self.data.noise(noise_variance)
        return Covariances(kappa, kappa_sigma, raw, delta_sigma, delta, noise, noise_variance)

    def within_outputs(self, correlation: Array, output: Indices) -> Array:
        """delta's, in place: before the projection, the outputs' discrepancies are independent."""
        if self.data.outputs > 1:
            correlation *= output[:, None] == output
        return correlation

    def delta_covariance(self, correlation: Array, sigma: Array, jacobian: Array) -> Array:
        """After the projection, from each point's sigma. The first points are the observed."""
        if self.data.outputs > 1:
            scaled = correlation * sigma[:, None] * sigma[..., None]
            return self.basis.project_covariance(scaled, jacobian)
        covariance = self.basis.project_covariance(correlation, jacobian)
        covariance *= sigma[:, :1, None] ** 2
        return covariance

    def log_hyperdensity(self, phi: Array) -> Array:
        """The hyperprior, and the likelihood of the replicates' scatter, which needs no field."""
        density = self.hyperprior.log_density(phi)
        if (data := self.data).repeats @ ~data.known_noise:
            variance = self.hyperprior.values(phi).noise_variance
            terms = data.repeats * np.log(variance) + data.scatter / variance
            density -= 0.5 * terms @ ~data.known_noise
        return density

    def misfit(self, kappa: Array, covariances: Covariances, factor: Array | None = None) -> Misfit:
        """`factor` is `Misfit.factor`, if that is known already."""
        eta, error = self.moments(kappa)
        if factor is None:
            factor = cholesky(covariances.residual(error))
        whitened = solve(factor, self.data.mean - eta)
        return Misfit(eta, error, factor, whitened, gaussian_log_density(factor, whitened))
