"""What every solver must do. Data space is the standard, and has closed forms of its own."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from ibfu_sweep.engine.bands import at_data
from ibfu_sweep.engine.draws import Sample
from ibfu_sweep.engine.emulator_error import HeldError
from ibfu_sweep.engine.emulators.gaussian_process import EmulatorKernel, GaussianProcess
from ibfu_sweep.engine.fit import fit
from ibfu_sweep.engine.hyperprior import LogNormal
from ibfu_sweep.engine.laplace.marginal import expand
from ibfu_sweep.engine.likelihoods import lattice
from ibfu_sweep.engine.links import Quantile
from ibfu_sweep.engine.samplers.chains import sample
from ibfu_sweep.engine.solvers.data_space import DataSpace
from ibfu_sweep.engine.solvers.weight_space import WeightSpace
from ibfu_sweep.tasks.draws import pack, unpack
from tests.support import models

X = np.c_[
    [0, 0.2, 0.4, 0.6, 0.8, 1, 0.4, 1, 0.4, 0.7], [0, 1, 0.5, 0, 1, 0.5, 0.5, 0, 0.5, 0.3]
]  # one point is there three times
OUTPUT = np.array([0, 1, 0, 1, 0, 1, 0, 0, 1, 1])
SD = np.linspace(0.05, 0.1, len(X))
CORRELATED = {
    "priors": (Quantile(0.1, 2, 0.5, 0.2), Quantile()),
    "correlation": np.array([[1, 0.6], [0.6, 1]]),
}


def short(sigma, columns=None, spread=0.5):
    """So that its correlation matrix is far from singular, and rounding errors stay small."""
    return models.field(0.2, sigma, spread, columns)


CASES = {
    "plain": {},
    "matern": {"family": "matern52"},
    "no delta": {"delta": None},
    "no projection": {"orthogonal": False},
    "known noise": {"noise_sd": SD},
    "log-normal noise": {"noise": LogNormal(0.05, 0.7)},
    "a fixed hyperparameter": {"kappa": (short(0.1, spread=0), short(0.2)), "unrotated": (0,)},
    "some inputs": {
        "kappa": (short(0.1, (1,)), short(0.2, ())),
        "unrotated": (0, 1),
        "delta": short(0.1, (0,)),
    },
    "constant delta": {"delta": short(0.1, ())},
    "priors": CORRELATED | {"kappa": (None, None)},
    "priors and drift": CORRELATED | {"kappa": (short(0.1), None), "unrotated": (0,)},
    "specimens": {"scatter": (LogNormal(0.05, 1), None)},
    "two outputs": {"known": [False, False]},
    "two outputs, one with known noise": {"known": [True, False], "noise_sd": SD},
    "two outputs, no delta": {"known": [False, False], "delta": None},
    "two outputs, no projection": {"known": [False, False], "orthogonal": False},
}
each_case = pytest.mark.parametrize("case", CASES)


def small(changes):
    changes = {"kappa": (short(0.15),) * 2, "delta": short(0.1)} | changes
    x, eta = X, models.curved
    if "scatter" in changes:
        x = np.c_[X, np.arange(len(X)) % 3]
    if "known" in changes:
        x, eta, changes["known"] = np.c_[X, OUTPUT], models.two_outputs, np.array(changes["known"])
    return models.model(x, eta(x, np.array([[0.6, 0.3]])) + 0.1 * np.cos(range(10)), eta, **changes)


def in_weight_space(model):
    centre = Sample.of(np.zeros((1, model.hyperprior.size)), np.zeros((1, model.size)))
    return WeightSpace(HeldError.at(model, centre))


def somewhere(model, seed, count=3):
    """phi and kappa, with a noise sd near 0.05."""
    rng, prior = np.random.default_rng(seed), model.hyperprior
    phi = rng.uniform(-1, 1, (count, prior.size)) + 3 * ~prior.is_normal
    return phi, 0.1 * rng.standard_normal((count, model.size))


def assert_close(one, other):
    np.testing.assert_allclose(one, other, rtol=1e-7, atol=1e-7)


@each_case
@pytest.mark.parametrize("tangents", [1, 3])
def test_with_exact_bases_the_marginals_agree(case, tangents, seed):
    phi, kappa = somewhere(model := small(CASES[case]), seed)
    solvers, values = (DataSpace(model), in_weight_space(model)), model.hyperprior.values(phi)
    dense, found = (expand(each, each.tangent(kappa[:tangents]), phi) for each in solvers)
    for pair in zip(found, dense, strict=True):  # the value, gradient, information and kappa
        assert_close(*pair)
    assert (np.linalg.eigvalsh(found.information) > 0).all()
    assert_close(*(each.misfit(values, model.theta(kappa)).log_likelihood for each in solvers))


@each_case
def test_each_approximation_is_the_linearised_posterior(case, seed):
    phi, kappa = somewhere(model := small(CASES[case]), seed)
    values, eye, found = model.hyperprior.values(phi), np.eye(model.size), []

    def matrix(function):
        return np.stack([function(np.tile(column, (len(phi), 1))) for column in eye], -1)

    for solver in DataSpace(model), in_weight_space(model):
        near = solver.approximate(solver.tangent(kappa), values)
        root, design = matrix(near.transform), matrix(near.forward)
        assert_close(matrix(near.transposed), root.mT)
        assert_close(matrix(near.inverse), np.linalg.inv(root))
        assert_close(near.log_volume, np.linalg.slogdet(root)[1])
        assert_close(root @ root.mT, np.linalg.inv(eye + near.residual.gram(design.mT)))
        pull = near.backward(near.residual.solve(model.likelihood.observed - near.offset))
        assert_close(near.mean, (root @ root.mT @ pull[..., None])[..., 0])
        found.append([near.mean, near.log_volume, near.log_marginal, root @ root.mT])
    for pair in zip(*found, strict=True):
        assert_close(*pair)


def assert_gradient(solver, seed, tolerance=1e-4):
    phi, kappa = somewhere(solver.model, seed)
    tangent, steps = solver.tangent(kappa[:1]), 1e-4 * np.eye(phi.shape[1])
    above, below = ([expand(solver, tangent, phi + s * h).value for h in steps] for s in (1, -1))
    differences = np.subtract(above, below).T / 2e-4
    gradient = expand(solver, tangent, phi).gradient
    assert gradient == pytest.approx(differences, rel=tolerance, abs=tolerance)


@each_case
@pytest.mark.parametrize("solver", [DataSpace, in_weight_space])
def test_the_gradient_is_that_of_finite_differences(case, solver, seed):
    assert_gradient(solver(small(CASES[case])), seed)


@cache
def emulator():
    """Its error is about as large as the noise."""
    design = stats.qmc.Halton(3, scramble=False).random(31)[1:]
    kernel = EmulatorKernel((0.3,), (2.0, 2.0), slope=1.0, curve=0.01, nugget=1e-5, variance=0.3)
    outputs = models.gently_curved(design, design[:, 1:])
    return GaussianProcess(kernel, design[:, :1], design[:, 1:], outputs)


def test_so_it_is_with_a_known_covariance_or_an_emulators_error(seed):
    assert_gradient(DataSpace(small({"noise_sd": 0.01 * (np.eye(len(X)) + 0.5)})), seed)
    changes = {"kappa": (short(0.15),) * 2, "delta": short(0.1)}
    model = models.model(X[:, :1], np.cos(range(10)) / 5 + 0.7, emulator(), **changes)
    assert not model.exact
    assert_gradient(DataSpace(model), seed)
    assert_gradient(in_weight_space(model), seed)


@pytest.mark.parametrize(
    "case", ["plain", "known noise", "a fixed hyperparameter", "specimens", "two outputs"]
)
@pytest.mark.parametrize("visits", [0, np.inf], ids=["interpolated", "computed"])
def test_so_it_is_where_errors_run_together_between_knots(case, visits, seed, monkeypatch):
    monkeypatch.setattr(lattice, "_VISITS", visits)
    changes, rng = dict(CASES[case]), np.random.default_rng(seed)
    x = np.c_[rng.random(200), np.arange(200) % 2]
    if "known" in changes or "scatter" in changes:
        x = np.c_[x, np.arange(200) // 2 % 2]
    if "known" in changes:
        changes["known"] = np.array(changes["known"])
    if "noise_sd" in changes:
        changes["noise_sd"] = rng.uniform(0.05, 0.1, 200)
    changes = {"kappa": (short(0.15),) * 2, "delta": short(0.1)} | changes
    y = rng.normal(models.curved(x, np.array([[0.6, 0.3]])), 0.05)
    solver = DataSpace(models.model(x, y, models.curved, along=0, **changes))
    assert solver.model.data.between
    assert_gradient(solver, seed, tolerance=0.005)  # its own slopes are finite differences


@each_case
def test_both_draw_the_signal_from_its_conditional_and_pull_gradients_back(case, seed):
    phi, _ = somewhere(model := small(CASES[case]), seed, 1)
    values, eye, found = model.hyperprior.values(phi), np.eye(len(model.data)), []
    for solver in DataSpace(model), in_weight_space(model):
        signal = solver.signal(values, solver.residual(values, None))
        zeros = np.zeros((1, len(eye))), np.zeros((1, solver.outer))
        (origin,), normals = signal(*zeros)[0], np.eye(solver.outer)
        of_eta = np.array([signal(row[None], zeros[1])[0][0] - origin for row in eye])
        of_normals = [signal(zeros[0], row[None])[0][0] - origin for row in normals]
        of_normals = np.reshape(of_normals, (-1, len(eye)))
        pulled = signal.pull_back(np.cos(np.arange(len(eye)))[None])
        assert_close(pulled[0][0], of_eta @ np.cos(np.arange(len(eye))))
        assert_close(pulled[1][0], of_normals @ np.cos(np.arange(len(eye))))
        found.append([origin, of_eta, of_normals.T @ of_normals])
    blur = 2e-4 * model.likelihood.noise(values).max()
    for pair in zip(*found, strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-6, atol=blur)


def many(kind, rng, count=200):
    x = rng.random((count, 1))
    x[:20] = x[20:40]  # replicates
    eta, new, changes = models.gently_curved, np.array([[0.33], [0.8], [1.2]]), {}
    if kind == "constant":
        eta, changes = models.curved, dict(models.KOH)
    if kind == "two outputs":
        x, new = np.c_[x, np.arange(count) % 2], np.c_[new, [0, 1, 1]]
        eta, changes = models.two_outputs, {"known": np.zeros(2, dtype=bool)}
        changes |= CORRELATED | {"kappa": (models.field(0.6, 0.1), None), "unrotated": (0,)}
    y = eta(x, np.array([[0.6, 0.3]])) + 0.1 * np.cos(9 * x[:, 0]) + rng.normal(0, 0.05, count)
    if kind == "wild and censored":
        y[::25] += 1
        changes = {"nu": 4, "sides": 1 * (y > 1) - (y < 0.62)}
        y = y.clip(0.62, 1)
    if kind == "along curves":
        changes = {"along": 0}
    return models.model(x, y, emulator() if kind == "emulator" else eta, **changes), new


def at_every_point(posterior, rng):
    """Each field's mean and sd."""
    blocks = posterior.everywhere(posterior.joint(rng))
    parts = [models.bands(at_data(posterior.model, draws, rows)) for rows, draws in blocks]
    return {key: np.hstack([part[key] for part in parts]) for key in parts[0]}


@pytest.mark.parametrize(
    "kind",
    [pytest.param(k, marks=pytest.mark.slow) for k in ("function", "constant", "two outputs")]
    + [pytest.param(k, marks=pytest.mark.long) for k in ("emulator", "wild and censored")],
)
def test_whole_fits_agree_at_old_and_new_inputs(kind, seed):
    rng, ess = np.random.default_rng(seed), 300
    model, new = many(kind, rng)
    posterior, chains = fit(model, rng, ess, 100 * ess)
    model = model.with_likelihood(posterior.model.likelihood)
    dense = sample(DataSpace(model), rng, ess, 100 * ess)
    assert isinstance(posterior.solver, WeightSpace) and chains.approximate is None
    assert chains.converged and dense.converged and model.exact == (kind != "emulator")
    draws = dense.draws.flat()
    models.assert_agree(
        at_every_point(posterior, rng), models.bands(at_data(model, draws)), ess / 2
    )
    expected = models.predicted(model, draws, new, rng)
    models.assert_agree(models.bands(*posterior.predict(new, rng)), expected, ess / 2)
    gap = np.abs(posterior.draws.phi.mean(0) - draws.phi.mean(0))
    assert (gap < 5 * draws.phi.std(0) / np.sqrt(ess / 2)).all()
    error = np.hypot(chains.evidence.error, dense.evidence.error)
    assert abs(chains.evidence.log - dense.evidence.log) < 5 * error


@pytest.mark.parametrize(
    "kind", ["function", "two outputs", "emulator", "wild and censored", "along curves"]
)
@pytest.mark.parametrize("count", [50, 200])
@pytest.mark.slow
def test_stored_draws_give_the_same_posterior_back(kind, count, seed):
    model, new = many(kind, rng := np.random.default_rng(seed), count)
    posterior, chains = fit(model, rng, 30, 320)
    restored = unpack(model, pack(posterior, chains.ess_min))
    assert type(restored.solver) is type(posterior.solver) and restored.chains == posterior.chains
    assert isinstance(restored.solver, WeightSpace) == (count > 150 and kind != "along curves")
    assert_close(restored.draws.phi, posterior.draws.phi)
    assert_close(*(each.model.theta(each.draws.kappa) for each in (restored, posterior)))
    both = (each.conditionals(new, np.random.default_rng(0)) for each in (restored, posterior))
    for pair in zip(*both, strict=True):
        np.testing.assert_allclose(*pair, atol=1e-5)
    if restored.draws.rest.size and count > 150:  # which keeps the output's terms too
        np.testing.assert_allclose(restored.joint(rng).y, posterior.draws.y, atol=1e-5)
