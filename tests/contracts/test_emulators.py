"""What every emulator must do. A new one needs a case here: how accurate it claims to be."""

import json

import numpy as np
import pytest
from scipy.stats import qmc

import ibfu_sweep
from ibfu_sweep.engine.emulators.emulator import EMULATORS
from tests.released.studies import study
from tests.support import models

CASES = {"gp": 0.02}  # the greatest error, from 120 runs of `models.curved`
POINTS = np.linspace(0.05, 0.95, 9)[:, None]
THETA = np.array([0.4, 0.5]) + 0.2 * np.sin(np.arange(54)).reshape(3, 9, 2)
DESIGN = qmc.Halton(3, scramble=False).random(120)
RUNS = DESIGN[:, :1], DESIGN[:, 1:], models.curved(DESIGN, DESIGN[:, 1:])


@pytest.fixture(scope="module", params=EMULATORS)
def trained(request):
    return EMULATORS[request.param].train(*RUNS), CASES[request.param]


def test_it_predicts_and_knows_its_error(trained):
    emulator, accuracy = trained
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
    restored = type(emulator).restore(json.loads(json.dumps(emulator.to_dict())), *RUNS)
    assert np.array_equal(restored.at(POINTS).mean(THETA), emulator.at(POINTS).mean(THETA))


def test_the_order_of_the_runs_does_not_matter(trained):
    emulator = trained[0]
    other = type(emulator).train(*(column[::-1] for column in RUNS))
    assert np.allclose(other.at(POINTS).mean(THETA), emulator.at(POINTS).mean(THETA), atol=1e-6)


def test_the_best_kind_is_chosen_and_named_in_the_manifest(tmp_path, monkeypatch):
    class Worse(EMULATORS["gp"]):
        def leave_one_out_errors(self):
            return 2 * super().leave_one_out_errors()

    monkeypatch.setitem(EMULATORS, "better", EMULATORS["gp"])
    monkeypatch.setitem(EMULATORS, "gp", Worse)
    results = ibfu_sweep.fit(study("pooled"), tmp_path, cluster="serial")
    assert results.complete and results.manifest["emulator"]["kind"] == "better"
