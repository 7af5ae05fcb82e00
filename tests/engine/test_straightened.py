"""The straightened move, against quadrature and brute force."""

import numpy as np
import pytest

from ibfu_sweep.engine.hyperprior import NoisePrior
from ibfu_sweep.engine.laplace import initialise as survey
from ibfu_sweep.engine.samplers.delayed_acceptance import ScreenedJumps
from ibfu_sweep.engine.samplers.sampler import sample
from ibfu_sweep.engine.samplers.straightened import Straightened
from tests.engine.test_evidence import X, brute_force
from tests.support import models


@pytest.fixture
def forced(monkeypatch):
    """On problems small enough for brute force, other moves would often be chosen."""
    monkeypatch.setattr(survey, "scout", lambda *_: ([], []))
    monkeypatch.setattr(ScreenedJumps, "start", lambda *_: None)


def errors_of_a_wavy_curve(seed):
    """The drawn distribution's gaps from quadrature, in Monte Carlo errors."""

    def eta(x, theta):
        return theta[:, 0] + 0.1 * np.cos(5 * (theta[:, 0] - 0.5))

    alone = {"theta0": np.array([0.5]), "kappa": (models.field(1, 0.4, 0),), "delta": None}
    x, y, noise_sd = np.array([[0.5]]), np.array([0.6]), np.array([0.15])
    model = models.model(x, y, eta, noise_sd, orthogonal=False, **alone)
    chains = sample(model, np.random.default_rng(seed), 8000, 200_000)
    assert chains.converged and chains.moves == "straightened"
    drawn, theta = model.theta(chains.draws.pooled().kappa).ravel(), np.linspace(-1, 2, 6001)
    weights = np.exp(-0.5 * ((eta(x, theta[:, None]) - y) / 0.15) ** 2 - (theta - 0.5) ** 2 / 0.32)
    shares = np.linspace(0.1, 0.9, 9)
    cuts = np.interp(shares, weights.cumsum() / weights.sum(), theta)
    return np.abs((drawn[:, None] < cuts).mean(0) - shares) / (0.5 / chains.ess_min**0.5)


def test_it_matches_quadrature(forced, seed):
    assert errors_of_a_wavy_curve(seed).max() < 5


def test_without_its_jacobian_it_fails(forced, seed, monkeypatch):
    def marginals_alone(self, plain, shifted, kappa):
        return 0.5 * (plain.whitened**2 - shifted.whitened**2).sum(1)

    monkeypatch.setattr(Straightened, "_log_distortion", marginals_alone)
    assert errors_of_a_wavy_curve(seed).max() > 5


def test_its_fields_and_evidence_match_brute_force(forced, seed):
    def eta(x, theta):
        return models.linear(x, theta) + 0.1 * np.sin(3 * theta[:, 0] + 2 * theta[:, 1] * x[:, 0])

    rng = np.random.default_rng(seed)
    y = eta(X, np.array([[0.6, 0.3]])) + 0.1 * np.cos(2.0 * np.arange(5))
    model = models.model(X, y, eta, orthogonal=False, noise=NoisePrior(3.0, 0.06))
    chains = sample(model, rng, 3000, 100_000)
    assert chains.converged and chains.moves == "straightened"
    evidence, error, theta, weights = brute_force(eta, y, False, None, rng)
    assert abs(chains.evidence.log - evidence) < 5 * np.hypot(error, chains.evidence.error)
    mean = np.tensordot(weights, theta, 1)
    sd = np.sqrt(np.tensordot(weights, (theta - mean) ** 2, 1))
    drawn = model.theta(chains.draws.pooled().kappa)[:, model.sites.of_row]
    ess = 1 / (1 / chains.ess_min + error**2)
    models.assert_agree({0: (drawn.mean(0), drawn.std(0))}, {0: (mean, sd)}, ess)


def test_ten_nonlinear_parameters_over_five_inputs_converge(seed):
    def eta(x, theta):
        return (theta[:, :5] * np.sin(3 * x) + np.exp(-theta[:, 5:] * x)).sum(1) / 2

    rng = np.random.default_rng(seed)
    x = np.random.default_rng(0).random((30, 5))
    y = eta(x, np.full((1, 10), 0.55)) + 0.03 * np.cos(np.arange(30) ** 2)
    fields = {"theta0": np.full(10, 0.5), "kappa": (models.field(0.6, 0.1),) * 10}
    chains = sample(models.model(x, y, eta, np.full(30, 0.02), **fields), rng, 100, 20_000)
    assert chains.converged
