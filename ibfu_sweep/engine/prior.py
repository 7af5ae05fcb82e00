"""The fields before any data."""

import numpy as np

from .linalg import Array, diagonal, square_root, times
from .model import Model

_DRAWS = 40_000


def draw_prior(model: Model, rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
    """One draw of phi, kappa, delta and y without noise, each with a leading axis of 1."""
    phi = model.hyperprior.draw(1, rng)
    prior, m = model.covariances(phi), len(model.data)
    xi = rng.standard_normal((1, model.parameters, m))
    roots = model.parameter_model.roots(prior.kappa_correlation)
    kappa = prior.kappa_sigma[..., None] * times(roots, xi)
    delta = times(square_root(prior.delta), rng.standard_normal((1, m)))
    eta, error = model.moments(kappa)
    if error is not None:
        eta = eta + times(square_root(error), rng.standard_normal((1, m)))
    return phi, kappa, delta, eta + delta


def theta_moments(model: Model, rng: np.random.Generator) -> tuple[Array, Array]:
    """The mean and variance of each parameter, which are the same at every input."""
    sigmas = model.hyperprior.values(model.hyperprior.draw(_DRAWS, rng)).sigmas
    kappa = rng.standard_normal((_DRAWS, model.parameters)) * model.parameter_model.sigmas(sigmas)
    theta = model.theta(np.concatenate([kappa, -kappa])[..., None])[:, 0]
    return theta.mean(0), theta.var(0)


def delta_variance(model: Model) -> Array:
    """At each distinct input, after the projection, by quadrature over the length."""
    assert model.specification.delta
    length, sigma = model.specification.delta.length, model.specification.delta.sigma
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    total = np.zeros(len(model.data))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        raw = model.kernel(length.median * np.exp([length.spread * node]))
        raw = model.within_outputs(raw, model.data.output)
        total += weight * diagonal(model.basis.project_covariance(raw, model.jacobian))[0]
    return total * sigma.median**2 * np.exp(2 * sigma.spread**2)
