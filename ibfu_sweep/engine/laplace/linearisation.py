"""The model with eta linearised, in which every field integrates out.

Its marginal is expanded with the average information matrix (Gilmour et al. 1995).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg import (
    Array,
    Indices,
    cholesky,
    diagonal,
    gaussian_log_density,
    invert,
    solve,
    times,
    transposed_times,
)
from ..model import Covariances, Model


@dataclass(frozen=True)
class Linearisation:
    """A stack of linear models: eta = offset + sum_k slope_k kappa_k + N(0, error).

    A stack of one serves any number of chains.
    """

    offset: Array  # (s, m)
    slope: Array  # (s, d, m)
    error: Array | None  # (s, m, m)

    @classmethod
    def tangent(cls, model: Model, kappa: Array) -> "Linearisation":
        eta, slope = model.linearise(kappa)
        _, error = model.moments(kappa)
        return cls(eta - (slope * kappa).sum(1), slope, error)

    def pick(self, which: Indices) -> "Linearisation":
        if len(self.offset) == 1:
            return self
        error = None if self.error is None else self.error[which]
        return Linearisation(self.offset[which], self.slope[which], error)

    def eta(self, kappa: Array) -> Array:
        return self.offset + (self.slope * kappa).sum(1)

    def total_covariance(self, covariances: Covariances) -> Array:
        """S, the covariance of y given phi alone."""
        total = covariances.residual(self.error)
        scaled = self.slope * covariances.kappa_sigma[..., None]
        total += np.einsum("bki,bkij,bkj->bij", scaled, covariances.kappa_correlation, scaled)
        return total

    def log_marginal(self, model: Model, phi: Array) -> Array:
        """log p(phi) p(y | phi)."""
        factor = cholesky(self.total_covariance(model.covariances(phi)))
        whitened = solve(factor, model.data.mean - self.offset)
        return model.log_hyperdensity(phi) + gaussian_log_density(factor, whitened)


class Expansion(NamedTuple):
    """The log marginal to second order in phi, and the fields that it implies."""

    value: Array  # (b,)
    gradient: Array  # (b, p)
    information: Array  # (b, p, p), positive definite
    kappa: Array  # (b, d, m), its conditional mean


def expand(model: Model, linearisation: Linearisation, phi: Array) -> Expansion:
    """With a = S^-1 (y - offset) and S_i = dS / d phi_i, the gradient is tr((a a' - S^-1) S_i) / 2.

    The curvature is the average information (S_i a)' S^-1 (S_j a) / 2, which needs no product of
    matrices.
    """
    hyperprior, data = model.hyperprior, model.data
    covariances = model.covariances(phi)
    lengths, _, noise_variance = hyperprior.values(phi)
    factor = cholesky(linearisation.total_covariance(covariances))
    inverse = invert(factor)
    whitened = times(inverse, data.mean - linearisation.offset)
    weights = transposed_times(inverse, whitened)
    precision = inverse.mT @ inverse
    scaled = linearisation.slope * covariances.kappa_sigma[..., None]

    pushes, traces = [], []  # S_i a and tr(S^-1 S_i), in the order of the full vector

    def note(derivative: Array) -> None:
        pushes.append(times(derivative, weights))
        traces.append(np.einsum("bij,bij->b", precision, derivative))

    terms = []
    for k in range(model.varying):
        outer = scaled[:, k, :, None] * scaled[:, k, None, :]
        terms.append(covariances.kappa_correlation[:, k] * outer)
        note(model.kernel.derivative(lengths[:, k]) * outer)
    if model.has_delta:
        sigma, jacobian = covariances.delta_sigma, model.jacobian
        raw = model.within_outputs(model.kernel.derivative(lengths[:, -1]), data.output)
        note(model.delta_covariance(raw, sigma, jacobian))
    for term in terms:
        note(2 * term)
    if model.has_delta and data.outputs == 1:
        note(2 * covariances.delta)
    elif model.has_delta:
        for own in data.of_output:
            note(2 * model.delta_covariance(covariances.delta_correlation, sigma * own, jacobian))
    for own in data.of_output:
        if covariances.noise.ndim == 3:
            note(covariances.noise)
        else:
            pushes.append(covariances.noise * own * weights)
            traces.append((diagonal(precision) * covariances.noise * own).sum(1))

    spread = hyperprior.free_spread
    push = np.stack(pushes, 1)[:, hyperprior.free] * spread[:, None]
    trace = np.stack(traces, 1)[:, hyperprior.free] * spread
    gradient, curvature = hyperprior.derivatives(phi)
    gradient += 0.5 * (times(push, weights) - trace)
    scatter, noise = data.scatter / noise_variance, hyperprior.of_noise
    free = hyperprior.spread[-data.outputs :] > 0
    gradient[:, noise] += 0.5 * (scatter - data.repeats)[:, free] * spread[noise]
    curvature[:, noise] += 0.5 * scatter[:, free] * spread[noise] ** 2 + 0.05
    information = 0.5 * push @ precision @ push.mT
    diagonal(information)[...] += curvature
    value = model.log_hyperdensity(phi) + gaussian_log_density(factor, whitened)
    white = scaled * covariances.kappa_sigma[..., None] * weights[:, None]
    return Expansion(value, gradient, information, times(covariances.kappa_correlation, white))
