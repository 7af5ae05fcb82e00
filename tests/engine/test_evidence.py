"""The evidence, against an average of the likelihood over the prior."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from ibfu_sweep.engine.hyperprior import InverseGamma
from ibfu_sweep.engine.samplers.chains import sample
from ibfu_sweep.engine.solvers.data_space import DataSpace
from tests.support import models

X = np.array([0.0, 0.3, 0.3, 0.6, 1.0])[:, None]
DRAWS = 200_000


def brute_force(eta, y, constant, noise_sd, rng):
    """The log evidence and its error, and the draws of theta with their weights."""

    def field(length, sigma):
        lengths, sigmas = np.exp(0.5 * rng.standard_normal((2, DRAWS, 1, 1)))
        covariance = np.exp(-0.5 * (X - X.T) ** 2 / (length * lengths) ** 2) + 1e-10 * np.eye(5)
        roots = sigma * sigmas * np.linalg.cholesky(covariance)
        return (roots @ rng.standard_normal((DRAWS, 5, 1)))[..., 0]

    theta = models.THETA0 + np.stack([field(0.6, 0.15), field(0.6, 0.15)], axis=-1)
    if constant:
        theta = rng.random((DRAWS, 1, 2)).repeat(5, axis=1)
    latent = eta(np.tile(X, (DRAWS, 1)), theta.reshape(-1, 2)).reshape(-1, 5) + field(0.25, 0.1)
    if noise_sd is None:
        noise_sd = np.sqrt(0.06 / rng.gamma(3.0, size=(DRAWS, 1)))
    logs = stats.norm.logpdf(y, latent, noise_sd).sum(1)
    weights = np.exp(logs - logsumexp(logs))
    return logsumexp(logs) - np.log(DRAWS), np.sqrt(weights @ weights), theta, weights


@pytest.mark.parametrize(
    ("eta", "constant", "noise_sd"),
    [
        (models.linear, False, None),
        (models.linear, False, np.linspace(0.1, 0.2, 5)),
        (models.curved, False, None),
        (models.curved, True, None),
    ],
)
@pytest.mark.slow
def test_the_evidence(eta, constant, noise_sd, seed):
    rng = np.random.default_rng(seed)
    y = eta(X, np.array([[0.6, 0.3]])) + 0.1 * np.cos(2.0 * np.arange(5))
    changes = {"orthogonal": False, "noise": InverseGamma(3.0, 0.06)}
    changes |= models.KOH if constant else {}
    chains = sample(DataSpace(models.model(X, y, eta, noise_sd, **changes)), rng, 1000, 100_000)
    expected, error, *_ = brute_force(eta, y, constant, noise_sd, rng)
    assert chains.evidence.error < 0.05
    assert abs(chains.evidence.log - expected) < 5 * np.hypot(error, chains.evidence.error)
