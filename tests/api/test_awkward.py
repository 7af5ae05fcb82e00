"""Awkward problems get a result or a plain explanation, and options do what they say."""

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep import InputError, load_study
from ibfu_sweep.analysis.findings import noise_notes, run_notes
from tests.support.studies import fit_here, line, observations, study_mapping

GRID = pd.DataFrame(
    [(x, a, b) for x in np.linspace(0, 1, 6) for a, b in [(0, 1), (1, 0), (2, 2), (1, 1.5)]],
    columns=["x", "a", "b"],
).assign(y=lambda t: t["a"] + t["b"] * t["x"])


def emulated(runs, **problem):
    return {"simulator": None, "simulations": runs, "parameters": ["a", "b"]} | problem


@pytest.mark.parametrize(
    ("problem", "undetermined"),
    [
        pytest.param(emulated(GRID), 0, id="a few thetas over a grid"),
        pytest.param(emulated(pd.concat([GRID, GRID])), 0, id="duplicate runs"),
        pytest.param(
            emulated(GRID.assign(c=7), observations=observations().assign(c=7), inputs=["x", "c"]),
            0,
            id="a constant input",
        ),
        pytest.param(emulated(GRID.assign(y=GRID.eval("a + x"))), 1, id="no effect"),
        pytest.param({"simulator": lambda x, t: t.sum(1) / 2 + x[:, 0]}, 1, id="collinear"),
        pytest.param({"observations": observations()[4:5]}, 1, id="one observation"),
    ],
)
def test_a_result(problem, undetermined):
    study = load_study(study_mapping(**problem))
    row, fields = fit_here(study)
    assert row["converged"] and np.isfinite(fields[["mean", "sd", "q025", "q975"]]).all(axis=None)
    assert row["rmse_y"] < 0.2 and row["undetermined"] == undetermined
    notes = " ".join(run_notes(pd.DataFrame([row]), 1))
    assert ("say nothing of 1 combination" in notes) == bool(undetermined)


def test_a_misfit_taken_for_noise_is_pointed_out():
    tight = {"prior.kappa_sigma": 1e-4, "prior.delta_sigma": 1e-4}
    for shift, expected in [(3, 1), (0, 0)]:
        observed = observations().assign(y=lambda t, shift=shift: t["y"] + shift)
        study = load_study(study_mapping(observations=observed), tight)
        assert len(noise_notes(study.problem, fit_here(study)[0])) == expected


def test_a_parameter_may_be_called_y_or_delta():
    mapping = study_mapping(
        observations=observations().rename(columns={"y": "z"}),
        output="z",
        parameters={"y": {"range": [0, 2]}, "delta": {"range": [0, 2]}},
    )
    sizes = fit_here(load_study(mapping))[1].groupby(["kind", "field"]).size()
    assert len(sizes) == 4 and set(sizes) == {10}


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_observations_in_other_units_are_pointed_out(factor):
    observed = observations().assign(y=lambda t: factor * t["y"])
    (note,) = load_study(study_mapping(observations=observed)).problem.notes
    assert "same units" in note


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"simulator": lambda x, t: 1 / 0}, "raised ZeroDivisionError"),
        ({"simulator": lambda x, t: np.nan * x[:, 0]}, "no finite value"),
        ({"simulator": lambda x, t: t}, r"shape \(512, 2\)"),
        ({"parameters": {"a": {"range": [0, 2], "log": True}}}, "range must be above 0"),
        ({"observations": observations().assign(y=-1.0), "log_output": True}, "row 0: y is -1"),
        ({"observations": observations().assign(s=0.0), "noise_sd": "s"}, "standard deviation"),
        ({"observations": observations(3001), "noise_covariance": GRID}, "The limit is 3000"),
        ({"observations": observations(200_001)}, "over 200,000 rows"),
        (
            emulated(pd.concat([GRID] * 420).assign(a=np.linspace(0, 2, 420 * len(GRID)))),
            "to 10000",
        ),
        ({"inputs": [f"x{i}" for i in range(51)]}, "The limit is 50"),
    ],
)
def test_a_plain_explanation(problem, message):
    with pytest.raises(InputError, match=message):
        load_study(study_mapping(**problem))


def test_columns_can_be_named_in_the_study(tmp_path):
    observations().assign(id=3)[["y", "id", "x"]].to_csv(
        tmp_path / "a.csv", header=False, index=False
    )
    mapping = study_mapping(observations=tmp_path / "a.csv", observed_columns=["y", "id", "x"])
    assert load_study(mapping).problem.hashes == load_study(study_mapping()).problem.hashes


@pytest.mark.slow
def test_a_log_scale_is_the_plain_problem_in_logs(seed, tmp_path):
    ess, observed = 2000, observations()
    common = {"seed": seed, "sampler.min_ess": ess}
    row, plain = fit_here(load_study(study_mapping(noise_sd=0.03), common))
    logged = study_mapping(
        observations=observed.assign(y=np.exp(observed["y"]), s=0.03 * np.exp(observed["y"])),
        simulator=lambda x, theta: np.exp(line(x, np.log(theta))),
        parameters={name: {"range": [1, np.exp(2)], "log": True} for name in "ab"},
        log_output=True,
        noise_sd="s",
    )
    results = ibfu_sweep.fit(load_study(logged, common), tmp_path)
    ends = ["q025", "q975"]
    restored = results.fields[ends].where(
        plain["kind"] == "delta", np.log(results.fields[ends].abs())
    )
    # Such a quantile has 2.7 times the error of a mean.
    assert (
        (restored - plain[ends]).abs().max(axis=1) < 5 * 2.7 * plain["sd"] * (2 / ess) ** 0.5
    ).all()
    evidence = results.runs["log_evidence"][0] + observed["y"].sum()
    assert evidence == pytest.approx(row["log_evidence"], abs=7 * row["log_evidence_se"])
    predicted = ibfu_sweep.predict(tmp_path, observed[:1], simulator=logged["problem"]["simulator"])
    first = results.fields.query("site == 0").reset_index()
    assert ((predicted["mean"] - first["mean"]).abs() < 7 * first["sd"] / ess**0.5).all()


def test_one_parameter_can_have_its_own_hyperprior():
    own = {"kappa_sigma": 1e-4, "kappa_sigma_spread": 0}
    study = load_study(study_mapping(), {"prior.parameters.b": own})
    largest = fit_here(study)[1].groupby("field")["sd"].max()
    assert largest["b"] < 3e-4 < 0.005 < largest["a"]
    with pytest.raises(InputError, match=r"unknown key prior\.parameters\.bb\. Did you mean 'b'"):
        load_study(study_mapping(), {"prior.parameters.bb": own})


def test_parameters_that_act_alike_are_not_called_data_driven(tmp_path, seed):
    """The data fix a + 3 b, which alone takes nine tenths of b's prior variance."""
    x = np.linspace(0, 1, 12)
    study = study_mapping(
        observations=pd.DataFrame({"x": x, "y": 4 + 1.2 * x}),
        simulator=(simulator := lambda x, t: t[:, 0] + 3 * t[:, 1] + t[:, 2] * x[:, 0]),
        parameters={name: {"range": [0, 2], "best": 1} for name in "abc"},
        noise_sd=0.01,
        output_scale=1,
    )
    changes = {"seed": seed, "model": {"method": "ib"}, "prior.kappa_length": 100}
    results = ibfu_sweep.fit(load_study(study, changes), tmp_path, cluster="serial", progress=False)
    found = ibfu_sweep.explain(results, simulator=simulator).verdicts.set_index("field")
    assert found["contraction"]["b"] > 0.5
    assert found["verdict"].tolist() == ["prior-driven", "prior-driven", "data-driven"]
