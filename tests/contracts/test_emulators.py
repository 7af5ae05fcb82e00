"""What every emulator must do. A new one needs a case here: runs, and its accuracy on them."""

import json

import numpy as np
import pytest
from scipy.stats import qmc

import ibfu_sweep
from ibfu_sweep.engine.emulators.emulator import EMULATORS
from ibfu_sweep.engine.emulators.simulator import Runs
from tests.released.studies import study
from tests.support import models

POINTS = np.linspace(0.05, 0.95, 9)[:, None]
THETA = np.array([0.4, 0.5]) + 0.2 * np.sin(np.arange(54)).reshape(3, 9, 2)
DESIGN = qmc.Halton(3, scramble=False).random(120)


def curves(points, theta=DESIGN[:40, :2]):
    grid = np.linspace(0, 1, points)
    y = np.array([models.curved(grid[:, None], each[None]) for each in theta])
    return Runs(np.zeros((len(theta), 1)), theta, y, grid, 0)


# By the emulator's key: runs of `models.curved` that it takes, and its greatest error.
CASES = {
    "gp": (Runs(DESIGN[:, :1], DESIGN[:, 1:], models.curved(DESIGN, DESIGN[:, 1:])), 0.02),
    "curve": (curves(30), 0.002),
}


@pytest.fixture(scope="module", params=[(k, quickly) for k in EMULATORS for quickly in (0, 1)])
def trained(request):
    (runs, accuracy), kind = CASES[request.param[0]], EMULATORS[request.param[0]]
    assert kind.takes(runs)
    return kind.train(runs, request.param[1]), accuracy, runs, request.param[1]


def test_it_predicts_and_knows_its_error(trained):
    emulator, accuracy, *_ = trained
    mean, covariance = emulator.at(POINTS).moments(THETA)
    errors = np.abs(mean - [models.curved(POINTS, theta) for theta in THETA])
    assert errors.max() < accuracy
    assert np.sqrt(np.mean(emulator.leave_one_out_errors() ** 2)) < accuracy
    if covariance is not None:
        assert np.linalg.eigvalsh(covariance).min() > -1e-9
        assert (errors < 6 * np.sqrt(np.einsum("bii->bi", covariance))).all()


def test_its_means_and_its_slope_agree(trained):
    response = trained[0].at(POINTS)
    mean, slope = response.linearise(THETA)
    assert np.allclose(mean, response.mean(THETA)) and np.allclose(mean, response.moments(THETA)[0])
    for k, step in enumerate(1e-3 * np.eye(2)):
        difference = (response.mean(THETA + step) - response.mean(THETA - step)) / 2e-3
        assert np.allclose(slope[..., k], difference, atol=1e-3)


def test_it_is_restored_from_json(trained):
    emulator = trained[0]
    restored = type(emulator).restore(json.loads(json.dumps(emulator.to_dict())), trained[2])
    assert np.array_equal(restored.at(POINTS).mean(THETA), emulator.at(POINTS).mean(THETA))


def test_the_order_of_the_runs_does_not_matter(trained):
    emulator, _, runs, quickly = trained
    other = type(emulator).train(Runs(*(each[::-1] for each in runs[:3]), *runs[3:]), quickly)
    assert np.allclose(other.at(POINTS).mean(THETA), emulator.at(POINTS).mean(THETA), atol=1e-6)


def test_a_coarse_grid_counts_as_error_between_its_points():
    emulator, points = EMULATORS["curve"].train(curves(5)), np.linspace(0, 1, 9)[:, None]
    mean, covariance = emulator.at(points).moments(THETA[:1])
    errors, sds = np.abs(mean[0] - models.curved(points, THETA[0])), covariance[0].diagonal() ** 0.5
    assert errors[1::2].max() > 10 * errors[::2].max() and sds[1::2].min() > 5 * sds[::2].max()
    assert 0.3 < np.linalg.norm(errors) / np.linalg.norm(sds) < 2


def test_the_best_kind_is_chosen_and_named_in_the_manifest(tmp_path, monkeypatch):
    class Worse(EMULATORS["gp"]):
        def leave_one_out_errors(self):
            return 2 * super().leave_one_out_errors()

    monkeypatch.setitem(EMULATORS, "better", EMULATORS["gp"])
    monkeypatch.setitem(EMULATORS, "gp", Worse)
    results = ibfu_sweep.fit(study("pooled"), tmp_path, cluster="serial")
    assert results.complete and results.manifest["emulator"]["kind"] == "better"
