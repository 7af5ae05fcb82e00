"""The sampler and the predictions against closed forms and brute force."""

import numpy as np
import pytest
from scipy import stats

from ibfu_sweep.engine.bands import at_data
from ibfu_sweep.engine.emulators.gaussian_process import EmulatorKernel, GaussianProcess
from ibfu_sweep.engine.emulators.simulator import FunctionSimulator
from ibfu_sweep.engine.samplers.chains import sample
from ibfu_sweep.engine.solvers.data_space import DataSpace
from tests.support import models

X = np.array([0.0, 0.1, 0.1, 0.1, 0.35, 0.5, 0.7, 0.7, 0.9])[:, None]
NEW = np.array([0.05, 0.5, 0.6, 1.3])[:, None]
Y = models.linear(X, np.array([[0.7, 0.2]])) + 0.1 * np.cos(9 * X[:, 0]) + 0.03 * np.cos(range(9))
KAPPA, DELTA = (0.6, 0.15), (0.25, 0.1)
FIXED = {"kappa": (models.field(*KAPPA, 0),) * 2, "delta": models.field(*DELTA, 0)}
SIGMAS = 5  # of Monte Carlo error


def fitted(model, seed, ess=2000):
    """Each field's mean and sd at X and then at NEW, and the ESS behind them."""
    rng = np.random.default_rng(seed)
    chains = sample(DataSpace(model), rng, ess, 100 * ess)
    assert chains.converged
    draws = chains.draws.flat()
    old = models.bands(at_data(model, draws))
    new = models.predicted(model, draws, NEW, rng)
    rows = model.data.of_row
    joined = {key: [np.append(old[key][i][rows], new[key][i]) for i in (0, 1)] for key in old}
    return joined, chains.ess_min


@pytest.mark.parametrize("orthogonal", [True, False])
def test_fixed_hyperparameters_give_the_gaussian_posterior(orthogonal, seed):
    noise_sd = np.linspace(0.02, 0.06, len(X))
    model = models.model(X, Y, noise_sd=noise_sd, orthogonal=orthogonal, **FIXED)
    points = np.concatenate([X, NEW])
    expected, _ = models.closed_form(points, Y, noise_sd**2, [KAPPA] * 2, DELTA, orthogonal)
    found, ess = fitted(model, seed)
    models.assert_agree(found, expected, ess)
    assert np.allclose(
        found[0][0], expected[0][0], atol=1e-6
    )  # antithetic draws make the means exact


def test_ib_has_no_delta(seed):
    model = models.model(
        X, Y, noise_sd=np.full(9, 0.05), orthogonal=False, **FIXED | {"delta": None}
    )
    points = np.concatenate([X, NEW])
    expected, _ = models.closed_form(points, Y, 0.05**2, [KAPPA] * 2, (1, 0), False)
    found, ess = fitted(model, seed)
    models.assert_agree(found, expected, ess)


def test_unknown_noise_with_replicates_matches_quadrature(seed):
    variances = np.geomspace(1e-6, 1, 400)
    points = np.concatenate([X, NEW])
    forms = [models.closed_form(points, Y, v, [KAPPA] * 2, DELTA, True) for v in variances]
    weights = np.exp([log for _, log in forms]) * stats.invgamma.pdf(variances, 1, scale=1e-4)
    weights *= variances / (weights @ variances)
    expected = {}
    for key in forms[0][0]:
        means, sds = np.array([posterior[key] for posterior, _ in forms]).swapaxes(0, 1)
        mean = weights @ means
        expected[key] = mean, np.sqrt(weights @ ((means - mean) ** 2 + sds**2))
    found, ess = fitted(models.model(X, Y, **FIXED), seed)
    models.assert_agree(found, expected, ess)


def test_an_emulators_error_is_shared_by_replicates_and_widens_predictions(seed):
    class Uncertain:
        def at(self, inputs):
            exact = FunctionSimulator(models.linear).at(inputs)

            class Response:
                mean, linearise = exact.mean, exact.linearise

                def moments(self, theta):
                    error = models.kernel(inputs, 0.2, 0.08)
                    return exact.mean(theta), np.tile(error, (len(theta), 1, 1))

            return Response()

    points = np.concatenate([X, NEW])
    error = models.kernel(points, 0.2, 0.08)
    expected, _ = models.closed_form(points, Y, 0.03**2, [KAPPA] * 2, DELTA, True, error)
    found, ess = fitted(models.model(X, Y, Uncertain(), np.full(9, 0.03), **FIXED), seed)
    models.assert_agree(found, expected, ess)


def one_parameter(simulator, y, noise_sd, sigma, seed, bounds=None):
    """With one input and no delta, theta's posterior is a curve that quadrature gives."""
    model = models.model(
        np.array([[0.5]]),
        np.array([y]),
        simulator,
        np.array([noise_sd]),
        theta0=np.array([0.5]),
        kappa=(models.field(1, sigma, 0),),
        delta=None,
        orthogonal=False,
        bounds=bounds,
    )
    kappa = np.linspace(-6 * sigma, 6 * sigma, 6001)[:, None]
    theta = model.theta(kappa)
    with np.errstate(invalid="ignore"):
        eta, error = model.response.moments(theta)
    variance = noise_sd**2 + (0 if error is None else error.ravel())
    weights = stats.norm.pdf(y, eta.ravel(), np.sqrt(variance)) * stats.norm.pdf(
        kappa.ravel() / sigma
    )
    chains = sample(DataSpace(model), np.random.default_rng(seed), 1000, 200_000)
    assert chains.converged
    drawn = model.theta(chains.draws.flat().kappa).ravel()
    return drawn, theta.ravel(), np.nan_to_num(weights) / np.nansum(weights)


def assert_same_distribution(drawn, theta, weights):
    for cut in np.quantile(drawn, np.linspace(0.05, 0.95, 19)):
        assert abs((drawn <= cut).mean() - weights[theta <= cut].sum()) < SIGMAS * 0.5 / 1000**0.5


def test_two_distant_solutions_get_their_weights(seed):
    found = one_parameter(lambda x, theta: (theta[:, 0] - 0.4) ** 2, 0.09, 0.005, 0.3, seed)
    assert 0.1 < (found[0] < 0.4).mean() < 0.5
    assert_same_distribution(*found)


def test_mass_gathers_at_a_bound(seed):
    def eta(x, theta):
        assert (theta >= 0.3).all()
        return np.sqrt(theta[:, 0])

    found = one_parameter(eta, 0.5, 0.05, 0.2, seed, bounds=np.array([[0.3], [np.inf]]))
    assert (found[0] == 0.3).mean() > 0.3
    assert_same_distribution(*found)


@pytest.mark.slow
def test_where_the_simulator_is_undefined_there_is_no_mass(seed):
    found = one_parameter(lambda x, theta: np.sqrt(theta[:, 0] - 0.3), 0.1, 0.15, 0.2, seed)
    assert found[0].min() >= 0.3
    assert_same_distribution(*found)


@pytest.mark.slow
def test_mass_is_found_where_only_the_emulators_ignorance_explains_the_data(seed):
    theta = np.linspace(0, 1, 15)[:, None]
    kernel = EmulatorKernel((1.0,), (0.15,), slope=1e-6, curve=1.0, nugget=1e-6)
    emulator = GaussianProcess(kernel, np.full((15, 1), 0.5), theta, 0.05 * np.sin(6 * theta[:, 0]))
    found = one_parameter(emulator, 0.3, 0.05, 0.2, seed)
    assert min((found[0] < 0).mean(), (found[0] > 1).mean()) > 0.2
    assert_same_distribution(*found)


def test_the_cap_stops_sampling_and_is_reported(seed):
    chains = sample(DataSpace(models.model(X, Y)), np.random.default_rng(seed), 5000, 640)
    assert (chains.converged, chains.steps) == (False, 640)


@pytest.mark.parametrize("count", [1, 2])
def test_fewer_observations_than_parameters(count, seed):
    x, y = X[-count:], Y[-count:]
    model = models.model(x, y, noise_sd=np.full(count, 0.05), **FIXED)
    assert np.allclose(model.orthogonality.rotation @ model.orthogonality.rotation.T, np.eye(2))
    draws = sample(DataSpace(model), np.random.default_rng(seed), 200, 20_000).draws.flat()
    fields = models.bands(at_data(model, draws))
    assert np.abs(fields["delta"][0]).max() < 1e-8  # nothing is orthogonal to so few rows of G
    assert np.allclose(fields["y"][0][model.data.of_row], y, atol=0.1)


def test_the_matern_kernel(seed):
    model = models.model(X, Y, noise_sd=np.full(9, 0.05), family="matern52", **FIXED)
    points = np.concatenate([X, NEW])
    expected, _ = models.closed_form(
        points, Y, 0.05**2, [KAPPA] * 2, DELTA, True, kernel=models.matern
    )
    found, ess = fitted(model, seed)
    models.assert_agree(found, expected, ess)
