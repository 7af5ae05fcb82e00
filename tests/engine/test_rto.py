"""Randomize-then-optimize, against quadrature and brute force."""

import numpy as np
import pytest
from ibfu_sweep.engine.samplers.rto import RTOTarget

from ibfu_sweep.engine.hyperprior import InverseGamma
from ibfu_sweep.engine.laplace import initialise
from ibfu_sweep.engine.samplers.chains import SAMPLERS, sample
from tests.engine.test_evidence import X, brute_force
from tests.engine.test_reference import agrees, disagreement, load
from tests.support import models
from tests.support.studies import fit_here


@pytest.fixture
def forced(monkeypatch):
    """On problems small enough for brute force, other moves would often be chosen."""
    monkeypatch.setattr(initialise, "search_prior", lambda *_: ([], []))
    others = {key: kind for key, kind in SAMPLERS["fast"].items() if key != "screened"}
    monkeypatch.setitem(SAMPLERS, "fast", others)


def errors_of_a_wavy_curve(seed):
    """The drawn distribution's gaps from quadrature, in Monte Carlo errors."""

    def eta(x, theta):
        return theta[:, 0] + 0.1 * np.cos(5 * (theta[:, 0] - 0.5))

    alone = {"theta0": np.array([0.5]), "kappa": (models.field(1, 0.4, 0),), "delta": None}
    x, y, noise_sd = np.array([[0.5]]), np.array([0.6]), np.array([0.15])
    model = models.model(x, y, eta, noise_sd, orthogonal=False, **alone)
    chains = sample(model, np.random.default_rng(seed), 8000, 200_000)
    assert chains.converged and chains.moves == "straightened"
    drawn, theta = model.theta(chains.draws.flat().kappa).ravel(), np.linspace(-1, 2, 6001)
    weights = np.exp(-0.5 * ((eta(x, theta[:, None]) - y) / 0.15) ** 2 - (theta - 0.5) ** 2 / 0.32)
    shares = np.linspace(0.1, 0.9, 9)
    cuts = np.interp(shares, weights.cumsum() / weights.sum(), theta)
    return np.abs((drawn[:, None] < cuts).mean(0) - shares) / (0.5 / chains.ess_min**0.5)


def test_it_matches_quadrature(forced, seed):
    assert errors_of_a_wavy_curve(seed).max() < 5


def test_without_its_jacobian_it_fails(forced, seed, monkeypatch):
    def marginals_alone(self, plain, shifted, kappa):
        return 0.5 * (plain.whitened**2 - shifted.whitened**2).sum(1)

    monkeypatch.setattr(RTOTarget, "_log_distortion", marginals_alone)
    assert errors_of_a_wavy_curve(seed).max() > 5


def test_its_fields_and_evidence_match_brute_force(forced, seed):
    eta, rng = models.gently_curved, np.random.default_rng(seed)
    y = eta(X, np.array([[0.6, 0.3]])) + 0.1 * np.cos(2.0 * np.arange(5))
    model = models.model(X, y, eta, orthogonal=False, noise=InverseGamma(3.0, 0.06))
    chains = sample(model, rng, 3000, 100_000)
    assert chains.converged and chains.moves == "straightened"
    evidence, error, theta, weights = brute_force(eta, y, False, None, rng)
    assert abs(chains.evidence.log - evidence) < 5 * np.hypot(error, chains.evidence.error)
    mean = np.tensordot(weights, theta, 1)
    sd = np.sqrt(np.tensordot(weights, (theta - mean) ** 2, 1))
    drawn = model.theta(chains.draws.flat().kappa)[:, model.data.of_row]
    ess = 1 / (1 / chains.ess_min + error**2)
    models.assert_agree({0: (drawn.mean(0), drawn.std(0))}, {0: (mean, sd)}, ess)


@pytest.mark.slow
def test_ten_nonlinear_parameters_over_five_inputs_converge(seed):
    row, fields = fit_here(load("ten-parameters", seed, **{"sampler.min_ess": 400}))
    assert row["converged"] and row["moves"] == "straightened"
    assert agrees("ten-parameters", fields), disagreement("ten-parameters", fields)
