import re

import numpy as np
import pandas as pd
import pytest

from ibfu_sweep import InputError, load_study
from tests.support.studies import ROOT, line, observations, study_mapping, write_study


def simulations(count=30):
    x, a, b = np.random.default_rng(0).uniform([0, 1, 2], [1, 2, 6], (count, 3)).T
    return pd.DataFrame({"x": x, "a": a, "b": b, "y": a + b * x})


def tabulated(runs, **problem):
    return study_mapping(simulator=None, simulations=runs, parameters=["a", "b"], **problem)


def test_defaults_come_from_the_simulations_and_never_from_the_observed_output():
    runs = simulations()
    study = load_study(tabulated(runs, observations=observations().assign(y=1e6)))
    assert study.best == pytest.approx(runs[["a", "b"]].mean().tolist())
    assert study.problem.parameters.low.tolist() == runs[["a", "b"]].min().tolist()
    assert study.problem.inputs.high.tolist() == [runs["x"].max()]
    assert study.problem.output_scale == pytest.approx(runs["y"].std(ddof=0))


def test_defaults_for_a_function():
    study = load_study(study_mapping())
    assert study.best == (1, 1)
    assert study.problem.output_scale == pytest.approx(np.sqrt(1 / 3 + 4 / 9 - 1 / 4), rel=0.02)


def test_the_tables_may_name_columns_differently():
    renamed = observations().rename(columns={"x": "xf", "y": "yf"})
    problem = {
        "observations": renamed,
        "inputs": {"x": {"observed": "xf"}},
        "observed_output": "yf",
    }
    same = load_study(tabulated(simulations())).problem.hashes
    assert load_study(tabulated(simulations(), **problem)).problem.hashes == same


def test_a_folder_needs_no_column_names(tmp_path):
    runs, observed = simulations(), observations().rename(columns={"x": "x_md", "y": "y_md"})
    files = {
        "modelData/appDomain": runs[["x"]],
        "modelData/thetaVals": runs[["a", "b"]],
        "modelData/modelPredictions": runs[["y"]],
        "observationData/appDomain": observed[["x_md"]],
        "observationData/observationData": observed[["y_md"]],
    }
    for name, table in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        table.to_csv(tmp_path / f"{name}.txt", sep="\t", index=False)
    study = load_study(
        {"problem": {"observations": tmp_path, "simulations": tmp_path / "modelData"}}
    )
    assert study.problem.hashes == load_study(tabulated(runs)).problem.hashes


def test_paths_are_relative_to_the_file_and_expand(tmp_path, monkeypatch):
    path = write_study(tmp_path / "my study")
    monkeypatch.setenv("WHERE", str(path.parent))
    study = load_study(path, {"problem.observations": "$WHERE/observations.csv"})
    assert study.name == "my study"
    assert study.problem.hashes == load_study(path).problem.hashes


def test_run_ids_are_pinned_and_follow_what_determines_the_result():
    table = pd.DataFrame({"x": [0, 1, 2, 3], "a": [1, 3, 2, 4], "y": [1, 2, 4, 8]})
    problem = {"observations": table, "simulations": table, "inputs": ["x"], "parameters": ["a"]}

    def run_id(**overrides):
        study = load_study({"problem": problem | {"output": "y"}}, overrides)
        return study.settings().run_id(study.problem)

    assert run_id() == "4ed6f0639d8051a1"
    assert run_id(**{"prior.kappa_length": 10, "sampler.timeout_s": 5, "name": "other"}) == run_id()
    changes = {
        "seed": 2,
        "prior.delta_sigma_spread": 0,
        "model.orthogonal": False,
        "sampler.min_ess": 500,
        "problem.parameters.a.best": 2,
        "problem.output_scale": 2,
        "problem.noise_sd": 0.1,
    }
    assert len({run_id()} | {run_id(**{key: value}) for key, value in changes.items()}) == 8


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("prior.kapa_length", 1, "unknown key prior.kapa_length. Did you mean 'kappa_length'?"),
        ("problem.parameters.a.rnge", [0, 1], "Did you mean 'range'?"),
        ("prior.kappa_sigma", -1, "prior.kappa_sigma = -1: input should be greater than 0"),
        ("prior.kappa_sigma", float("nan"), "finite number"),
        ("prior", 3, "expected a table"),
        ("model.method", "gp", "'ibfu', 'ib' or 'koh'"),
        ("problem.parameters.a.range", [2, 0], "low below high"),
        ("problem.parameters", ["a", "b"], "problem.parameters.a needs a range"),
        ("problem.parameters.a.bounds", [1.5, 2], "outside its bounds"),
        ("problem.output", "x", "two roles"),
        ("problem.observations", "absent.csv", "absent.csv: No such file"),
        ("problem.observations", "$NOT_SET_ANYWHERE/a.csv", "$NOT_SET_ANYWHERE, which is not set"),
        ("problem.simulations", "observations.csv", "either simulations"),
        ("problem.simulator", "model.py", "must look like"),
        ("problem.simulator", "model.py:etta", "Did you mean 'eta'?"),
        ("problem.simulator", lambda x, theta: theta, "shape (512, 2)"),
        ("problem.simulator", lambda x, theta: theta[:, 5], "raised IndexError"),
        ("problem.simulator", lambda x, theta: np.nan * x[:, 0], "no finite value"),
        ("problem.simulator", lambda x, theta: 0 * x[:, 0], "constant"),
        ("problem.simulator", lambda x, t: np.random.default_rng().normal(line(x, t)), "different"),
        ("problem.truth", pd.DataFrame(1, [0], ["x", "a", "b", "delta"]), "no complete row for"),
    ],
)
def test_faults_are_named(tmp_path, key, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_study(write_study(tmp_path), {key: value})


def test_a_parameter_that_never_varies_is_explained():
    with pytest.raises(InputError, match="b is 3 in every run"):
        load_study(tabulated(simulations().assign(b=3)))


@pytest.mark.parametrize("name", ["study1", "study2", "study1-grid", "study2-grid"])
def test_the_shipped_studies_load_without_warnings(name):
    problem = load_study(ROOT / "studies" / f"{name}.toml").problem
    assert problem.truth and not problem.notes
