"""What every likelihood must do. A new one needs a case here: it, and SciPy's density."""

import numpy as np
import pytest
from scipy import stats

from ibfu_sweep.engine.distinct_inputs import DistinctInputs
from ibfu_sweep.engine.hyperprior import Hyperprior, InverseGamma, LogNormal
from ibfu_sweep.engine.likelihoods.known_covariance import KnownCovariance
from ibfu_sweep.engine.likelihoods.normal import Normal
from tests.support import models

DATA = DistinctInputs.of(models.TWO, 2)  # with a replicate in each output
OUTPUT = models.TWO[:, 1].astype(int)
Y, SD = np.cos(np.arange(9.0)), np.linspace(0.3, 0.9, 9)
COVARIANCE = np.outer(SD, SD) * 0.6 ** np.abs(np.arange(9)[:, None] - np.arange(9))
# Each with the covariance of all the values, given its own hyperparameters.
CASES = {
    "estimated": (Normal(DATA, Y), lambda own: np.diag(own[OUTPUT])),
    "known": (Normal(DATA, Y, SD), lambda _: np.diag(SD**2)),
    "known for one output": (
        Normal(DATA, Y, SD, np.array([True, False])),
        lambda own: np.diag(np.where(OUTPUT, own[0], SD**2)),
    ),
    "known covariance": (KnownCovariance(DATA, Y, COVARIANCE), lambda _: COVARIANCE),
}


@pytest.fixture(params=CASES)
def case(request, seed):
    """Its hyperprior has a spread of 1, so a step in phi is one in the logs."""
    likelihood, covariance = CASES[request.param]
    prior = Hyperprior(likelihood.hyperparameters(InverseGamma(2.0, 0.5)))
    assert prior.names == likelihood.names
    return likelihood, covariance, prior, prior.draw(4, np.random.default_rng(seed))


def matrices(likelihood, noise):
    return noise[..., None] * np.eye(len(DATA)) if likelihood.independent else noise


def test_it_is_the_density_of_all_the_values(case, seed):
    likelihood, covariance, prior, phi = case
    values = prior.values(phi)
    noise, remainder = matrices(likelihood, likelihood.noise(values)), likelihood.remainder(values)
    for i, signal in enumerate(np.random.default_rng(seed).standard_normal((4, len(DATA)))):
        found = stats.multivariate_normal.logpdf(likelihood.observed, signal, noise[i])
        found += remainder.value[i] + len(DATA) / 2 * np.log(2 * np.pi)
        whole = covariance(values.array[i])
        assert found == pytest.approx(
            stats.multivariate_normal.logpdf(Y, signal[DATA.of_row], whole)
        )


def test_its_derivatives_are_those_of_finite_differences(case):
    likelihood, _, prior, phi = case
    values = prior.values(phi)
    derivatives, remainder = likelihood.derivatives(values), likelihood.remainder(values)
    assert derivatives.shape == (4, prior.size, *likelihood.noise(values).shape[1:])
    assert remainder.gradient.shape == remainder.curvature.shape == phi.shape
    for i, step in enumerate(1e-5 * np.eye(prior.size)):
        ends = prior.values(phi + step), prior.values(phi - step)
        assert np.allclose(np.subtract(*map(likelihood.noise, ends)) / 2e-5, derivatives[:, i])
        above, below = map(likelihood.remainder, ends)
        assert np.allclose((above.value - below.value) / 2e-5, remainder.gradient[:, i])
        bend = (below.gradient - above.gradient)[:, i] / 2e-5
        assert np.allclose(bend, remainder.curvature[:, i])


def test_its_draws_and_its_scales_are_of_its_noise(case, seed):
    likelihood, _, prior, phi = case
    values, count = prior.values(phi[:1].repeat(20_000, 0)), 20_000
    noise = matrices(likelihood, likelihood.noise(prior.values(phi[:1])))[0]
    assert np.allclose(
        likelihood.scales(values)[0, DATA.output] * likelihood.unit, noise.diagonal()
    )
    drawn = likelihood.draw(values, np.random.default_rng(seed))
    white = np.linalg.solve(np.linalg.cholesky(noise), drawn.T)
    assert np.abs(white @ white.T / count - np.eye(len(DATA))).max() < 5 * np.sqrt(2 / count)


def test_a_log_normal_prior_is_of_the_sd_and_the_least_variance_is_in_its_low_tail(seed):
    likelihood, stated = CASES["estimated"][0], LogNormal(0.05, 0.7)
    prior = Hyperprior(likelihood.hyperparameters(stated))
    values = prior.values(prior.draw(5000, np.random.default_rng(seed)))
    sds = np.sqrt(likelihood.scales(values)).ravel()
    assert stats.kstest(sds, stats.lognorm(0.7, scale=0.05).cdf).pvalue > 1e-6
    assert (likelihood.noise(values) < likelihood.least_variance(stated)).mean() < 0.01
