"""Agreement with posteriors that were computed independently (see tests/reference)."""

import json

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.engine.model import Model
from ibfu_sweep.engine.orthogonality import Orthogonality
from ibfu_sweep.store.folder import TrainedEmulator
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.fit import FitTask
from tests.support.pools import pooled
from tests.support.studies import REFERENCE, fit_here

LIMIT = 0.15
EMULATED = ["emulated/decay", "emulated/kinetics", "emulated/ringing"]
LABORATORY = ["specimens", "outliers", "run-outs", "wandering"]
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


@pytest.mark.parametrize(
    "name",
    ["study1", "study2", "study1-plain", "study1-koh", "nonlinear", "known-priors", *LABORATORY],
)
def test_fit_agrees(name, seed, tmp_path):
    results = ibfu_sweep.fit(load(name, seed), tmp_path, progress=False)
    run = results.runs.iloc[0]
    assert run["converged"] and run["ess_min"] >= 1000
    assert agrees(name, results.fields), disagreement(name, results.fields)
    converged_values = {"study1": [0.014, 0.37, 0.17], "study2": [0.014, 0.43, 0.26]}
    if name in converged_values:
        errors = run[["nrmse_y", "nrmse_theta", "nrmse_delta"]].tolist()
        assert errors == pytest.approx(converged_values[name], rel=0.08)


def test_ten_nonlinear_parameters_over_five_inputs_agree(seed):
    row, fields = fit_here(load("ten-parameters", seed, **{"sampler.min_ess": 400}))
    assert row["converged"]
    assert agrees("ten-parameters", fields), disagreement("ten-parameters", fields)


def test_a_pooled_sweep_of_known_priors_agrees_and_writes_its_report(seed, tmp_path):
    grid = {
        "kappa_sigma": [0.08, 0.1, 0.15, 0.2, 0.3],
        "delta_sigma": [0.02, 0.03, 0.05, 0.07, 0.1],
    }
    study = load("known-priors", seed, **{"sweep.grid": grid})
    results = ibfu_sweep.sweep(study, tmp_path, cluster="serial", progress=False)
    runs, own = results.runs.set_index("run_id"), study.settings().run_id(study.problem)
    assert len(runs) == 25 and runs["converged"].all() and (runs["ess_min"] >= 1000).all()
    assert runs["strategy"][own] == "pooled" and (runs["strategy"] == "pooled").mean() > 0.5
    fields = results.fields[results.fields["run_id"] == own]
    assert agrees("known-priors", fields), disagreement("known-priors", fields)
    assert own[:6] in ibfu_sweep.report(tmp_path).read_text()


def emulated(name, seed):
    """With the emulator that the reference had, since training may come to choose another."""
    study, path = load(name, seed), REFERENCE / name / "emulator.json"
    return study, Context(study.problem, (TrainedEmulator("gp", 0, json.loads(path.read_text())),))


@pytest.mark.parametrize("name", EMULATED)
def test_a_fit_with_a_trained_emulator_agrees(name, seed):
    study, context = emulated(name, seed)
    (record,) = FitTask(study.settings()).run(context)
    assert record.row["converged"]
    fields = record.table("fields").to_pandas()
    assert agrees(name, fields), disagreement(name, fields)


@pytest.mark.parametrize("name", EMULATED)
def test_so_does_the_corner_of_a_pool(name, seed):
    study, context = emulated(name, seed)
    steps = [(k, d) for k in (1, 0.9, 0.8) for d in (1, 1.15, 1.3)]
    grid = [{"kappa_sigma": 0.15 * k, "delta_sigma": 0.05 * d} for k, d in steps]
    made = pooled(list(map(study.settings, grid)), context)
    served = {each.row["run_id"]: each for each in made}
    corner = study.settings().run_id(study.problem)
    assert corner in served
    fields = served[corner].table("fields").to_pandas()
    assert agrees(name, fields), disagreement(name, fields)


def test_a_sampler_that_trusts_its_linearisation_fails(seed, monkeypatch):
    def tangent(model, fields):
        theta, slopes = model.link.pull_back(fields)
        return straight(model, theta), slopes(np.broadcast_to(model.jacobian, theta.shape))

    def straight(model, theta):
        return model.anchored + ((theta - model.specification.theta0) * model.jacobian).sum(-1)

    monkeypatch.setattr(Model, "linearise", tangent)
    monkeypatch.setattr(Model, "moments", lambda model, theta: (straight(model, theta), None))
    study = load("nonlinear", seed, **{"sampler.max_draws": 3000})
    assert not agrees("nonlinear", fit_here(study)[1])


def test_a_sampler_that_leaves_delta_unprojected_fails(seed, monkeypatch):
    monkeypatch.setattr(Orthogonality, "projects", False)
    assert not agrees("study1", fit_here(load("study1", seed))[1])
