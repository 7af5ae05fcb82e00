"""Agreement with posteriors that were computed independently (see tests/reference)."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.engine.basis import Basis
from ibfu_sweep.engine.mcmc.state import Target
from ibfu_sweep.engine.samplers.chains import SAMPLERS
from ibfu_sweep.store.folder import TrainedEmulator
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.fit import FitTask
from ibfu_sweep.tasks.pool import PoolTask
from tests.support.studies import REFERENCE, fit_here

LIMIT = 0.15
EMULATED = ["emulated/decay", "emulated/kinetics", "emulated/ringing"]
pytestmark = pytest.mark.slow


def load(name, seed, **overrides):
    overrides = {"seed": seed, "sampler.min_ess": 1000} | overrides
    return ibfu_sweep.load_study(REFERENCE / name / "study.toml", overrides)


def disagreement(name, fields):
    """For each field, the RMS errors of its means and of its sds."""
    reference = pd.read_csv(REFERENCE / name / "posterior.csv")
    both = reference.merge(fields, on=["field", "site"], suffixes=("_reference", ""))
    assert len(both) == len(reference)
    errors = pd.DataFrame(
        {
            "mean": (both["mean"] - both["mean_reference"]) / both["sd_reference"],
            "sd": np.log(both["sd"] / both["sd_reference"]),
        }
    )
    return np.sqrt((errors**2).groupby(both["field"]).mean())


def agrees(name, fields):
    return (disagreement(name, fields) <= LIMIT).all(axis=None)


@pytest.mark.parametrize("name", ["study1", "study2", "study1-plain", "study1-koh", "nonlinear"])
def test_fit_agrees(name, seed, tmp_path):
    results = ibfu_sweep.fit(load(name, seed), tmp_path, progress=False)
    run = results.runs.iloc[0]
    assert run["converged"] and run["ess_min"] >= 1000
    assert agrees(name, results.fields), disagreement(name, results.fields)
    converged_values = {"study1": [0.014, 0.37, 0.17], "study2": [0.014, 0.43, 0.26]}
    if name in converged_values:
        errors = run[["nrmse_y", "nrmse_theta", "nrmse_delta"]].tolist()
        assert errors == pytest.approx(converged_values[name], rel=0.08)


def emulated(name, seed):
    """With the emulator that the reference had, since training may come to choose another."""
    study, path = load(name, seed), REFERENCE / name / "emulator.json"
    return study, Context(study.problem, (TrainedEmulator("gp", 0, json.loads(path.read_text())),))


@pytest.mark.parametrize("name", EMULATED)
def test_a_fit_with_a_trained_emulator_agrees(name, seed):
    study, context = emulated(name, seed)
    (record,) = FitTask(study.settings()).run(context)
    assert record.row["converged"] and record.row["moves"] == "interwoven"
    fields = record.table("fields").to_pandas()
    assert agrees(name, fields), disagreement(name, fields)


@pytest.mark.parametrize("name", EMULATED)
def test_so_does_the_corner_of_a_pool(name, seed):
    study, context = emulated(name, seed)
    grid = [
        {"kappa_sigma": 0.15 * k, "delta_sigma": 0.05 * d} for k in (1, 0.7, 0.5) for d in (1, 2, 4)
    ]
    made = PoolTask(tuple(map(study.settings, grid)), np.inf).run(context)
    own = [each for each in made if each.row["run_id"] == study.settings().run_id(study.problem)]
    assert made and made[0].row["moves"] == "anchors"
    for fields in (record.table("fields").to_pandas() for record in own):  # or it is left to a fit
        assert agrees(name, fields), disagreement(name, fields)


def test_a_sampler_that_trusts_its_linearisation_fails(seed, monkeypatch):
    corrected = Target.state

    def uncorrected(self, *arguments):
        state = corrected(self, *arguments)
        return replace(state, log_weight=np.zeros_like(state.log_weight))

    monkeypatch.setattr(Target, "state", uncorrected)
    monkeypatch.setitem(SAMPLERS, "fast", {"hamiltonian": SAMPLERS["fast"]["hamiltonian"]})
    study = load("nonlinear", seed, **{"sampler.max_draws": 3000})
    assert not agrees("nonlinear", fit_here(study)[1])


def test_a_sampler_that_leaves_delta_unprojected_fails(seed, monkeypatch):
    monkeypatch.setattr(Basis, "project_covariance", lambda self, covariance, _: covariance.copy())
    assert not agrees("study1", fit_here(load("study1", seed))[1])
