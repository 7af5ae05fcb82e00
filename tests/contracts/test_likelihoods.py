"""What every likelihood must do. A new one needs a case here: it, and SciPy's density."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from ibfu_sweep.engine.curves import Curves
from ibfu_sweep.engine.distinct_inputs import DistinctInputs
from ibfu_sweep.engine.hyperprior import Hyperprior, InverseGamma, LogNormal
from ibfu_sweep.engine.likelihoods import lattice
from ibfu_sweep.engine.likelihoods.along_curves import AlongCurves
from ibfu_sweep.engine.likelihoods.known_covariance import KnownCovariance
from ibfu_sweep.engine.likelihoods.likelihood import NoisePrior
from ibfu_sweep.engine.likelihoods.non_normal import NonNormal, Working
from ibfu_sweep.engine.likelihoods.normal import Normal
from ibfu_sweep.engine.likelihoods.student import convolved
from tests.support import models

DATA = DistinctInputs.of(models.TWO, 2)  # with a replicate in each output
INDEX, OUTPUT = models.TWO[:, 0], models.TWO[:, 1].astype(int)
Y, SD = np.cos(np.arange(9.0)), np.linspace(0.3, 0.9, 9)
COVARIANCE = np.outer(SD, SD) * 0.6 ** np.abs(np.arange(9)[:, None] - np.arange(9))
FIRST_KNOWN, SIDES = np.array([True, False]), np.array([0, 1, 0, 0, -1, 0, 1, 1, 0])
CURVES = Curves.of(DATA, 0)
KNOTTED = replace(CURVES, knots=[np.array([0, 0.5, 1]), np.array([0, 0.8])], defect=0.1 * SD)
PRIOR = NoisePrior(InverseGamma(2.0, 0.5), LogNormal(0.3, 1))


def first_known(own):
    return np.where(OUTPUT, own[0] ** 0.5, SD)


def along(sd, own):
    length, white = own[-4:-2][OUTPUT], stats.norm.cdf(np.log(own[-2:]))[OUTPUT]
    together = np.exp(-np.abs(INDEX[:, None] - INDEX) / length) * (OUTPUT[:, None] == OUTPUT)
    return np.outer(sd, sd) * ((1 - white) * together + white * np.eye(9))


def with_any_working(likelihood):
    """No density may depend on them."""
    power = np.full(len(likelihood.names), 0.7)
    return likelihood.with_working(Working(Y + SD, 2 * SD[::-1], 1.3, power))


# Each with the covariance of all the values, given its own hyperparameters.
NORMAL = {
    "estimated": (Normal(DATA, Y), lambda own: np.diag(own[OUTPUT])),
    "known": (Normal(DATA, Y, SD), lambda _: np.diag(SD**2)),
    "one known": (Normal(DATA, Y, SD, FIRST_KNOWN), lambda own: np.diag(first_known(own) ** 2)),
    "known covariance": (KnownCovariance(DATA, Y, COVARIANCE), lambda _: COVARIANCE),
    "along curves": (AlongCurves(CURVES, Y), lambda own: along(own[OUTPUT] ** 0.5, own)),
    "along knotted curves, one known": (
        AlongCurves(KNOTTED, Y, SD, FIRST_KNOWN),
        lambda own: along(first_known(own), own),
    ),
}
# Each with the distribution of the errors.
OTHER = {
    "student": (NonNormal(DATA, Y, nu=4), lambda own: stats.t(4, scale=own[OUTPUT] ** 0.5)),
    "censored": (
        with_any_working(NonNormal(DATA, Y, SD, sides=SIDES)),
        lambda _: stats.norm(scale=SD),
    ),
    "both, one known": (
        with_any_working(NonNormal(DATA, Y, SD, FIRST_KNOWN, 2.5, SIDES)),
        lambda own: stats.t(2.5, scale=first_known(own)),
    ),
}
CASES = NORMAL | OTHER


@pytest.fixture(params=[0, np.inf], ids=["interpolated", "computed"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(lattice, "_VISITS", request.param)


def drawn(name, seed):
    """Its hyperprior has a spread of 1, so a step in phi is one in the logs."""
    (likelihood, errors), rng = CASES[name], np.random.default_rng(seed)
    prior = Hyperprior(likelihood.hyperparameters(PRIOR))
    assert prior.names == likelihood.names
    signal = rng.standard_normal((4, len(likelihood.data)))
    return likelihood, errors, prior, prior.draw(4, rng), signal


@pytest.mark.parametrize("name", CASES)
def test_it_is_the_density_of_all_the_values_and_of_each(name, seed, either_way):
    likelihood, errors, prior, phi, signals = drawn(name, seed)
    values, lefts = prior.values(phi), Y - likelihood.data.signal(signals)
    whole, each = [], []
    for own, left in zip(map(errors, values.array), lefts, strict=True):
        if name in NORMAL:
            whole.append(stats.multivariate_normal.logpdf(left, cov=own))
            others = [np.arange(9) != k for k in range(9)]
            without = [stats.multivariate_normal.logpdf(left[k], cov=own[k][:, k]) for k in others]
            each.append(whole[-1] - np.array(without))
        else:
            choices = [own.logpdf(left), own.logsf(left), own.logcdf(left)]
            each.append(np.choose(likelihood.sides % 3, choices))
            whole.append(each[-1].sum())
    assert likelihood.given(signals, values) == pytest.approx(np.array(whole), rel=1e-4)
    assert likelihood.pointwise(Y - lefts, values) == pytest.approx(np.array(each))


@pytest.mark.parametrize("name", CASES)
def test_its_derivatives_are_those_of_finite_differences(name, seed, either_way):
    likelihood, _, prior, phi, signal = drawn(name, seed)
    found = likelihood.derivatives(values := prior.values(phi))
    assert found.noise.shape == (4, prior.size, *likelihood.noise(values).shape[1:])
    assert (np.linalg.eigvalsh(found.information) > -1e-4).all()
    of_centre = np.zeros((4, prior.size, len(signal[0]))) if found.centre is None else found.centre
    parts = {"noise": found.noise, "remainder": found.gradient, "centre": of_centre}
    for i, step in enumerate(1e-3 * np.eye(prior.size)):
        for key, expected in parts.items():
            ends = (getattr(likelihood, key)(prior.values(phi + s * step)) for s in (1, -1))
            assert np.allclose(np.subtract(*ends) / 2e-3, expected[:, i], rtol=2e-3, atol=2e-3), key
    for i, step in enumerate(1e-5 * np.eye(len(signal[0]))):
        ends = (likelihood.excess(signal + s * step, values)[0] for s in (1, -1))
        assert np.allclose(np.subtract(*ends) / 2e-5, likelihood.excess(signal, values)[1][:, i])


@pytest.mark.parametrize("name", CASES)
def test_its_errors_have_their_distribution(name, seed):
    likelihood, errors, prior, phi, _ = drawn(name, seed)
    values, count = prior.values(phi[:1].repeat(4000, 0)), 4000
    found, own = likelihood.errors(values, np.random.default_rng(seed)), errors(values.array[0])
    if name in NORMAL:
        white = np.linalg.solve(np.linalg.cholesky(own), found.T)
        assert np.abs(white @ white.T / count - np.eye(9)).max() < 5.5 * np.sqrt(2 / count)
    else:
        assert stats.kstest(own.cdf(found).ravel(), "uniform").pvalue > 1e-6


@pytest.mark.parametrize("name", OTHER)
def test_what_is_hidden_pulls_on_average_as_the_likelihood_does(name, seed):
    """That is Fisher's identity."""
    likelihood, _, prior, phi, signal = drawn(name, seed)
    values, signal = prior.values(phi[:1].repeat(4000, 0)), signal[:1].repeat(4000, 0)
    centre, noise = likelihood.augmented(signal, values, np.random.default_rng(seed))
    pulls, working = (centre - signal) / noise, (likelihood.observed - signal)
    expected = (working / likelihood.noise(values) + likelihood.excess(signal, values)[1])[0]
    assert (np.abs(pulls.mean(0) - expected) <= 5 * pulls.std(0) / np.sqrt(4000) + 1e-9).all()


@pytest.mark.parametrize("nu", [None, 1, 4, 100])
@pytest.mark.parametrize("side", [-1, 0, 1])
def test_a_normal_signal_is_integrated_out_even_of_a_wild_value(nu, side):
    errors = stats.norm(scale=0.5) if nu is None else stats.t(nu, scale=0.5)
    density = [errors.pdf, errors.sf, errors.cdf][side]
    for gap in [0.2, -1.5] + [300] * (nu in (1, 4)):
        exact = integrate.quad(lambda s, g=gap: stats.norm.pdf(s, 0, 0.3) * density(g - s), -4, 4)
        found = convolved(*np.array([[gap], [0.09], [0.5]]), nu, np.array([side]))[0]
        assert found == pytest.approx(np.log(exact[0]), abs=0.01)


def test_a_log_normal_prior_is_of_the_sd_and_the_least_variance_is_in_its_low_tail(seed):
    likelihood, stated = CASES["estimated"][0], NoisePrior(LogNormal(0.05, 0.7))
    prior = Hyperprior(likelihood.hyperparameters(stated))
    values = prior.values(prior.draw(5000, np.random.default_rng(seed)))
    sds = np.sqrt(likelihood.scales(values)).ravel()
    assert stats.kstest(sds, stats.lognorm(0.7, scale=0.05).cdf).pvalue > 1e-6
    assert (likelihood.noise(values) < likelihood.least_variance(stated)).mean() < 0.01
