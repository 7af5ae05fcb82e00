import tracemalloc

import numpy as np
import pytest
from scipy.stats import qmc

from ibfu_sweep.engine.emulators import (
    block_cholesky,
    gaussian_process,
    response,
    simulator,
    warped,
)
from ibfu_sweep.engine.emulators.curve import CurveEmulator
from ibfu_sweep.engine.emulators.gaussian_process import EmulatorKernel, GaussianProcess
from ibfu_sweep.engine.emulators.simulator import FunctionSimulator, Runs
from ibfu_sweep.engine.emulators.stack import Stack
from ibfu_sweep.engine.emulators.warped import Choice, WarpedGP
from tests.contracts.test_emulators import curves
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
    fixed = WarpedGP.train(table).at(POINTS)
    theta = np.tile(models.THETA0, (1, 15, 1))
    mean, slope = fixed.linearise(theta)
    assert np.allclose(mean[0], models.curved(POINTS, theta[0]), atol=0.01)
    assert np.allclose(slope[0], models.jacobian(models.curved, POINTS), atol=0.1)
    step = np.array([0, 1e-3])
    difference = (fixed.mean(theta + step) - fixed.mean(theta - step)) / 2e-3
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
@pytest.mark.parametrize("large", [False, True])
def test_moments_and_left_out_errors_are_the_textbooks(curve, large, seed, monkeypatch):
    if large:
        monkeypatch.setattr(block_cholesky, "_ROWS", 7)
        monkeypatch.setattr(response, "_FEW", 3)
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
    for run, error in enumerate(emulator.leave_one_out_errors()):
        rest = np.delete(np.arange(25), run)
        without = among[run, rest] @ np.linalg.solve(among[rest][:, rest], y[rest] - y.mean())
        assert error == pytest.approx(y[run] - y.mean() - without)


def test_so_is_a_large_table_that_is_nearly_exact(seed):
    """Its whole error is so small that no summary comes near it, nor needs to."""
    table, fresh = runs(models.curved, 1200, seed), runs(models.curved, 200, seed + 1)
    emulator = WarpedGP.train(table, quickly=True)
    assert 3 < len(emulator.choice.nodes) <= 500
    errors = emulator.at(fresh.inputs).mean(fresh.theta[None]) - fresh.outputs
    assert np.sqrt(np.mean(errors**2)) < 6e-3 * fresh.outputs.std()


def test_so_is_one_that_is_linear_in_theta(seed):
    table, fresh = runs(models.linear, 1200, seed), runs(models.linear, 200, seed + 1)
    emulator = WarpedGP.train(table, quickly=True)
    assert not emulator.choice.kernel.curve and len(emulator.choice.nodes) <= 250
    errors = emulator.at(fresh.inputs).mean(fresh.theta[None]) - fresh.outputs
    assert np.sqrt(np.mean(errors**2)) < 1e-4 * fresh.outputs.std()


@pytest.mark.parametrize("kind", [WarpedGP, CurveEmulator])
def test_a_table_too_large_to_factorise_is_represented_by_some_of_its_runs(kind, seed, monkeypatch):
    monkeypatch.setattr(warped, "_MOST_WHOLE", 60)
    monkeypatch.setattr(gaussian_process, "MOST_NODES", 50)
    monkeypatch.setattr(block_cholesky, "_ROWS", 25)
    table = runs(models.curved, 90, seed)
    table = table if kind is WarpedGP else curves(30, table.theta)
    emulator = kind.train(table, quickly=True)
    unused = table.pick(rows := np.delete(np.arange(90), emulator.choice.nodes))
    inputs, found, outputs = unused.inputs, emulator.leave_one_out_errors()[rows], unused.outputs
    if kind is CurveEmulator:
        inputs, found, outputs = inputs + table.grid[7], found[:, 7], outputs[:, 7]
    errors = outputs - emulator.at(inputs).mean(unused.theta[None])[0]
    assert len(rows) == 30 and np.allclose(found, errors, atol=1e-5)
    assert np.median(np.abs(errors)) < 0.1 * outputs.std()


@pytest.mark.parametrize("curve", [0.0, 0.7])
def test_means_at_many_points_take_memory_in_proportion(curve, seed):
    kernel, table = EmulatorKernel([0.4], [0.5, 0.8], 2.0, curve, 1e-4), runs(power_law, 40, seed)
    kinds = [WarpedGP(Choice(kernel), table), WarpedGP(Choice(kernel, [1, 2, -1], True), table)]
    stack, m = Stack([*kinds, CurveEmulator(Choice(kernel), curves(30))]), 30_000
    rng = np.random.default_rng(seed)
    points, theta = np.c_[rng.random(m), np.arange(m) % 3], rng.random((2, m, 2))
    tracemalloc.start()
    try:
        found = stack.at(points).linearise(theta)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * 8 * 40 * m
    for whole, part in zip(found, stack.at(points[-9:]).linearise(theta[:, -9:]), strict=True):
        assert np.allclose(whole[:, -9:], part)


@pytest.mark.parametrize(("rough", "evaluations", "error"), [(False, 5, 1e-4), (True, 3, 1e-5)])
@pytest.mark.parametrize("most", [4, 40, 1000])
def test_a_function_is_differenced_within_its_bounds(rough, evaluations, error, most, monkeypatch):
    def eta(x, theta):
        assert ((theta >= 0) & (theta <= 1)).all()
        sizes.append(len(x))
        return x[:, 0] * theta[:, 0] ** 2 + np.exp(theta[:, 1])

    monkeypatch.setattr(simulator, "_MOST_ROWS", most)
    sizes, theta = [], np.linspace(-0.2, 1.2, 90).clip(0, 1).reshape(3, 15, 2)
    theta[1, 4] = np.nan
    function = FunctionSimulator(eta, np.array([[0.0, 0], [1, 1]]))
    mean, slope = function.at(POINTS).linearise(theta, rough=rough)
    assert max(sizes) <= most and sum(sizes) == 44 * evaluations
    first, second = POINTS[:, 0] * theta[..., 0], np.exp(theta[..., 1])
    np.testing.assert_allclose(mean, first * theta[..., 0] + second)
    np.testing.assert_allclose(slope, np.stack([2 * first, second], -1), atol=error)
