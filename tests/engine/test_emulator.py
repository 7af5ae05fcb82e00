import numpy as np
import pytest
from scipy.stats import qmc

from ibfu_sweep.engine.emulators.curve import CurveEmulator
from ibfu_sweep.engine.emulators.gaussian_process import EmulatorKernel, GaussianProcess
from ibfu_sweep.engine.emulators.simulator import Runs
from ibfu_sweep.engine.emulators.warped import WarpedGP
from tests.support import models

POINTS = np.linspace(0.05, 0.95, 15)[:, None]


def runs(eta, count, seed, noise=0.0):
    design = qmc.LatinHypercube(3, rng=seed).random(count)
    x, theta = design[:, :1], design[:, 1:]
    return Runs(
        x, theta, eta(x, theta) + noise * np.random.default_rng(seed).standard_normal(count)
    )


def test_it_extrapolates_a_simulator_that_is_linear_in_theta(seed):
    table = runs(models.linear, 120, seed)
    theta = np.tile([-1.5, 2.5], (1, 15, 1))
    found = WarpedGP.train(table).at(POINTS).mean(theta)
    assert np.allclose(found[0], models.linear(POINTS, theta[0]), atol=1e-3)


def test_a_quick_oscillation_is_not_taken_for_noise(seed):
    def eta(x, theta):
        return theta.sum(axis=1) + np.sin(40 * x[:, 0])

    theta = np.full((1, 15, 2), 0.5)
    found = WarpedGP.train(runs(eta, 60, seed)).at(POINTS).mean(theta)
    assert np.allclose(found[0], eta(POINTS, theta[0]), atol=0.05)


def test_it_follows_a_curved_simulator_and_its_slope(seed):
    table = runs(models.curved, 200, seed)
    response = WarpedGP.train(table).at(POINTS)
    theta = np.tile(models.THETA0, (1, 15, 1))
    mean, slope = response.linearise(theta)
    assert np.allclose(mean[0], models.curved(POINTS, theta[0]), atol=0.01)
    assert np.allclose(slope[0], models.jacobian(models.curved, POINTS), atol=0.1)
    step = np.array([0, 1e-3])
    difference = (response.mean(theta + step) - response.mean(theta - step)) / 2e-3
    assert np.allclose(slope[..., 1], difference, atol=1e-3)


def test_the_nugget_finds_the_simulators_noise(seed):
    choice = WarpedGP.train(runs(models.linear, 200, seed, noise=0.05)).choice
    assert choice.noise == pytest.approx(0.05, rel=5 / np.sqrt(400))


def test_the_noise_of_curves_is_found_too(seed):
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 20)
    theta = qmc.LatinHypercube(2, rng=seed).random(60)
    y = np.array([models.linear(grid[:, None], each[None]) for each in theta])
    noisy = Runs(np.zeros((60, 1)), theta, y + 0.05 * rng.standard_normal(y.shape), grid, 0)
    # A fifth is left for the bias of one nugget that every point of the curve shares.
    assert CurveEmulator.train(noisy).choice.noise == pytest.approx(0.05, rel=0.2)


def power_law(x, theta):
    return (0.02 + x[:, 0]) ** (0.2 + theta[:, 0]) / (0.05 + theta[:, 1])


def test_warps_straighten_a_power_law_and_stay_finite_past_zero(seed):
    table, fresh = runs(power_law, 60, seed), runs(power_law, 200, seed + 1)
    emulator = WarpedGP.train(table)
    assert emulator.choice.log and min(emulator.choice.bends[::2]) > 1
    found = emulator.at(fresh.inputs).mean(fresh.theta[None])[0]
    assert np.median(np.abs(found / fresh.outputs - 1)) < 1e-3
    path = np.linspace([0.5, -1], [0.5, 0.2], 2000)[:, None]
    mean, slope = emulator.at(POINTS[:1]).linearise(path)
    assert np.isfinite(mean).all()
    rise = np.trapezoid(slope[:, 0, 1], path[:, 0, 1])
    assert rise == pytest.approx(mean[-1, 0] - mean[0, 0], rel=0.01)


def test_a_large_table_is_summarised_on_nodes_that_predict_as_well(seed):
    table, fresh = runs(models.curved, 700, seed, noise=0.01), runs(models.curved, 200, seed + 1)
    emulator = WarpedGP.train(table, quickly=True)
    assert 3 < len(emulator.choice.nodes) <= 250
    whole = WarpedGP(emulator.choice._replace(nodes=None), table)
    (mean, error), (exact, _) = (
        e.at(fresh.inputs).moments(fresh.theta[None]) for e in (emulator, whole)
    )
    assert np.mean((mean - exact) ** 2 / error[0].diagonal()) < 0.1
    assert np.mean((mean - fresh.outputs) ** 2 / error[0].diagonal()) < 4


@pytest.mark.parametrize("curve", [0.0, 0.7])
def test_moments_and_left_out_errors_are_the_textbooks(curve, seed):
    x, theta, y, *_ = runs(models.curved, 25, seed)
    emulator = GaussianProcess(
        EmulatorKernel((0.3,), (0.5, 0.8), 2.0, curve, 1e-3, 1.7), x, theta, y
    )
    new = np.random.default_rng(seed).random((15, 2))
    t = np.concatenate([theta, new]) - theta.mean(0)
    whole = 1.7 * models.kernel(np.concatenate([x, POINTS]), 0.3, 1)
    whole *= 1 + 2 * t @ t.T + curve * models.kernel(t / [0.5, 0.8], 1, 1)
    among, cross = whole[:25, :25] + 1.7e-3 * np.eye(25), whole[25:, :25]

    mean, covariance = emulator.at(POINTS).moments(new[None])
    assert np.allclose(mean[0], y.mean() + cross @ np.linalg.solve(among, y - y.mean()))
    assert np.allclose(covariance[0], whole[25:, 25:] - cross @ np.linalg.solve(among, cross.T))
    without_first = among[0, 1:] @ np.linalg.solve(among[1:, 1:], y[1:] - y.mean())
    assert emulator.leave_one_out_errors()[0] == pytest.approx(y[0] - y.mean() - without_first)


def test_so_is_a_large_table_that_is_nearly_exact(seed):
    """Its whole error is so small that no summary comes near it, nor needs to."""
    table, fresh = runs(models.curved, 1200, seed), runs(models.curved, 200, seed + 1)
    emulator = WarpedGP.train(table, quickly=True)
    assert 3 < len(emulator.choice.nodes) <= 500
    errors = emulator.at(fresh.inputs).mean(fresh.theta[None]) - fresh.outputs
    assert np.sqrt(np.mean(errors**2)) < 6e-3 * fresh.outputs.std()
