"""Each shape, through every command."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ibfu_sweep
from ibfu_sweep.scoring.outputs import by_output
from ibfu_sweep.tasks.context import Context
from tests.shapes.test_reading import BASE, DESIGN, SEEN, long, wide
from tests.support import shapes
from tests.support.studies import ROOT

MIXED = shapes.emulated(shapes.problem(["t", "alloy"], 2, known=False, rows=12))
MIXED["outputs"]["gap"]["noise_sd"] = shapes.SDS["gap"]
MIXED["truth"] = MIXED["observations"][["t", "alloy"]].assign(
    a=1.15, b=2.7, delta_force=1, delta_gap=0
)
NOISY = long(SEEN, np.linspace(0.1, 1.9, 5)).assign(y=lambda t: t["y"] + 0.02 * np.cos(t.index**2))
SHAPES = {
    "outputs and a category": (MIXED, {"curves", "by_output", "contributions_2_gap"}),
    "no inputs": (shapes.correlated(shapes.problem([], 3, rows=6)), {"outputs", "by_output"}),
    "curves": (
        BASE
        | {"observations": NOISY, "simulations": wide(DESIGN, "y_{}")}
        | {"outputs": {"y": {"columns": "y_{t}", "noise_sd": 0.02}}},
        {"curves", "agreement"},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_from_a_check_to_a_report(shape, tmp_path, page):
    problem, figures = SHAPES[shape]
    study = {"problem": problem, "sampler": {"min_ess": 60}, "cv": {"folds": 2}}
    study["sweep"] = {"grid": {"method": ["ibfu", "ib", "koh"]}}
    assert ibfu_sweep.check(study).runs == 3
    results = ibfu_sweep.sweep(study, tmp_path, cluster="serial")
    assert results.complete and results.runs[["cv_elpd", "rmse_y"]].notna().all(axis=None)
    assert (
        set(results.folds["output"])
        == set(results.slices["output"].dropna())
        == {*problem["outputs"]}
    )

    run = results.runs.set_index("method").loc["ibfu", "run_id"]
    ibfu_sweep.to_arviz(results, run=run).to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    drawn = xr.open_datatree(tmp_path / "draws.nc")["posterior"]["signal"].mean(["chain", "draw"])
    y = results.fields.query("run_id == @run and kind == 'y'")
    assert (abs(drawn.to_numpy() - y["mean"]) < y["sd"]).all()

    errors = []
    page.on("pageerror", errors.append)
    page.goto(ibfu_sweep.report(results, run=run).as_uri())
    assert figures | {"posterior", "held_out"} <= set(
        page.eval_on_selector_all("#figures figure", "e => e.map(i => i.id.slice(7))")
    )
    page.locator("#controls input").first.fill("0")
    assert not errors and "NaN" not in page.inner_html("#panels") and not page.locator("b").count()
    assert page.locator("#panels polygon").count() >= page.locator("#panels svg").count() / 2


@pytest.mark.parametrize("inputs", [["t", "alloy"], []])
def test_a_pooled_sweep_agrees_with_direct_fits(inputs, seed, tmp_path):
    grid = {"kappa_sigma": [0.08, 0.1, 0.125], "delta_sigma": [0.08, 0.1]}
    study = {"seed": seed, "problem": shapes.problem(inputs, 3, known=False)}
    pooled = study | {"sweep": {"strategy": "pooled", "grid": grid}}
    pooled = ibfu_sweep.sweep(pooled, tmp_path / "pooled", cluster="serial")
    direct = ibfu_sweep.fit(study, tmp_path / "direct", cluster="serial").fields
    assert (pooled.runs["strategy"] == "pooled").sum() >= 3 and pooled.runs["converged"].all()
    both = direct.merge(pooled.fields, on=["run_id", "field", "output", "site"])
    assert len(both) == len(direct)
    assert (abs(both["mean_x"] - both["mean_y"]) < 5 * both["sd_x"] / np.sqrt(200)).all()
    assert np.allclose(both["sd_x"], both["sd_y"], rtol=5 / np.sqrt(200))


@pytest.mark.slow
def test_a_search_with_fresh_noise(tmp_path):
    study = {"problem": MIXED, "sampler": {"min_ess": 40}}
    study["optimize"] = {
        "trials": 3,
        "holdout": "noise",
        "space": {"kappa_sigma": {"from": 0.03, "to": 0.2}},
    }
    results = ibfu_sweep.optimize(study, tmp_path, workers=1)
    assert results.complete and results.search["fresh_noise"]["winner"]["loss"] > 0
    assert "search_history" in {path.stem for path in ibfu_sweep.plot(results)}


def test_only_the_parameter_at_fault_is_said_to_be_pulled(seed):
    """Each output alone determines both parameters, whose effects are alike. They agree on b."""
    t = np.linspace(0.2, 1, 12)
    table = pd.DataFrame({"t": t, "force": 1.2 * t + 3 * t**2, "gap": 0.9 * t + 3 * t**2})
    problem = {
        "observations": table,
        "inputs": ["t"],
        "outputs": ["force", "gap"],
        "noise_sd": 0.01,
    }
    problem["simulator"] = lambda x, theta: (theta[:, :1] * x + theta[:, 1:] * x**2).repeat(2, 1)
    study = ibfu_sweep.load_study({"problem": problem | {"parameters": shapes.PARAMETERS}})
    posterior, _ = Context(study.problem).fit(study.problem, study.settings({"seed": seed}))
    found = by_output(study.problem, posterior.model, posterior.draws)
    assert found["pull"].tolist() == ["up", "down", "", ""] and not found["others_held"].any()
    assert found["estimate"].tolist() == pytest.approx([1.2, 0.9, 3, 3], abs=0.05)


@pytest.mark.parametrize(("a_for_gap", "pulls"), [(0.8, ["up", "down"]), (1.2, ["", ""])])
def test_a_disagreement_that_the_fit_takes_for_noise_is_found(a_for_gap, pulls, seed):
    t, noise = np.linspace(0.2, 1, 12), 0.01 * np.random.default_rng(seed).standard_normal((2, 12))
    table = pd.DataFrame({"t": t, "force": 1.2 * t + noise[0], "gap": a_for_gap * t + noise[1]})
    table.loc[table.index % 3 > 0, "gap"] = np.nan
    problem = {"observations": table, "inputs": ["t"], "outputs": ["force", "gap"]}
    problem |= {"simulator": lambda x, theta: (theta * x).repeat(2, 1), "output_scale": 1}
    problem["parameters"] = {"a": shapes.PARAMETERS["a"]}
    study = ibfu_sweep.load_study({"problem": problem, "model": {"method": "ib"}, "seed": seed})
    posterior, _ = Context(study.problem).fit(study.problem, study.settings())
    assert by_output(study.problem, posterior.model, posterior.draws)["pull"].tolist() == pulls


def explained(b_for_gap, seed, tmp_path):
    """`force` depends on a alone and `gap` on b alone. `tilt` depends on b, and its b is 3."""

    def eta(x, theta):
        return np.c_[theta[:, 0] * x[:, 0], theta[:, 1] * x[:, 0], theta[:, 1] + x[:, 0]]

    t, noise = np.linspace(0.1, 1, 10), 0.02 * np.random.default_rng(seed).standard_normal((3, 10))
    seen = {"force": 1.2 * t, "gap": b_for_gap * t, "tilt": 3 + t}
    table = pd.DataFrame(seen).add(noise.T).assign(t=t)
    problem = {"observations": table, "simulator": eta, "inputs": ["t"], "outputs": list(seen)}
    problem |= {"parameters": shapes.PARAMETERS, "noise_sd": 0.02}
    study = {"seed": seed, "problem": problem, "sampler": {"min_ess": 100}}
    results = ibfu_sweep.fit(study, tmp_path, cluster="serial")
    return results, ibfu_sweep.explain(results).outputs.set_index(["parameter", "output"])


def test_which_output_informs_which_parameter(seed, tmp_path):
    _, table = explained(3.0, seed, tmp_path)
    assert table.loc["a", "share"].tolist() == pytest.approx([1, 0, 0], abs=1e-6)
    assert table.loc["b", "share"].iloc[0] < 1e-6 < table.loc["b", "share"].iloc[1:].min()
    assert set(table["pull"]) == {""}


@pytest.mark.slow
def test_outputs_that_pull_a_parameter_opposite_ways(seed, tmp_path):
    results, table = explained(3.3, seed, tmp_path)
    assert table["pull"].tolist() == ["", "", "", "", "up", "down"]
    alone = table.loc["b"].loc[["gap", "tilt"]]
    assert (abs(alone["estimate"] - [3.3, 3]) < 5 * alone["sd"]).all()
    assert "gap and tilt pull it opposite ways" in ibfu_sweep.report(results).read_text()


@pytest.mark.slow
def test_the_real_ball_drops_run_to_a_report(real_data, tmp_path):
    changes = {"sweep.grid.kappa_sigma": 0.05, "sampler.min_ess": 100}
    study = ibfu_sweep.load_study(ROOT / "studies" / "ball-drop.toml", changes)
    results = ibfu_sweep.sweep(study, tmp_path, workers=1)
    assert results.complete and results.runs["converged"].all()
    assert results.fields.query("field == 'G'")["mean"].between(9.4, 10.4).all()
    assert 'id="figure-curves"' in ibfu_sweep.report(results).read_text()


@pytest.mark.slow
def test_the_real_flow_curves_are_fitted_and_drawn(real_data, tmp_path):
    changes = {"sweep.grid": {"kappa_sigma": 0.05, "delta_sigma": 0.05}, "sampler.min_ess": 100}
    study = ibfu_sweep.load_study(ROOT / "studies" / "al5083-flow.toml", changes)
    results = ibfu_sweep.sweep(study, tmp_path, workers=1)
    assert results.complete and results.runs["converged"].all()
    assert results.fields.query("field == 'n'")["mean"].between(0.2, 0.6).all()
    assert ibfu_sweep.figure(results, "curves").axes[0].lines
