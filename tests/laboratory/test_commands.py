"""Specimens, limits, wild values and raw curves, in every command."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.analysis.findings import noise_notes
from ibfu_sweep.analysis.results import stored_runs
from ibfu_sweep.analysis.sweep_summary import SweepSummary
from ibfu_sweep.cli.summary import describe_results
from ibfu_sweep.figures.selection import figures
from ibfu_sweep.figures.style import styled
from ibfu_sweep.scoring.constants import ConstantFit
from ibfu_sweep.scoring.folds import split
from ibfu_sweep.scoring.influence import CONFLICT, PRIOR, judged
from ibfu_sweep.scoring.predictive import cv_scores, score
from ibfu_sweep.search.blocks import obstacle
from ibfu_sweep.search.space import Space
from ibfu_sweep.study.problem import Observations
from ibfu_sweep.study.schema import CvSection
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.fold import _spaced
from tests.support.laboratories import wandering
from tests.support.laboratory import line, study_of

QUIET = {"cluster": "serial", "progress": False}
NAMES = ["<b>A</b>", "$x^$", "_c", "D", "E"]
OFFSETS = np.array([-16.0, -8, 0, 8, 16])  # of a, whose population's value is 250. b is 400.
SCATTER = OFFSETS.std(ddof=1)


def bars(points, errors=None):
    strain, rng = np.linspace(0, 0.3, points), np.random.default_rng(0)
    errors = errors or (lambda: wandering(strain, 0.03, 0.3, rng))
    curves = [
        {"bar": name, "strain": strain, "stress": 250 + offset + 400 * strain + errors()}
        for name, offset in zip(NAMES, OFFSETS, strict=True)
    ]
    return pd.concat(map(pd.DataFrame, curves), ignore_index=True)


def constants(table, model, sections=None, **problem):
    parameters = {
        "a": {"range": [100, 400], "prior": "uniform"},
        "b": {"range": [0, 900], "prior": "uniform", "scatter": False},
    }
    sections = {"model": {"delta": False} | model, "sampler": {"min_ess": 200}} | (sections or {})
    problem = {"specimen": "bar", "parameters": parameters} | problem
    return study_of(table, sections=sections | {"prior": {"preset": "broad"}}, **problem)


def drawn(results):
    stored = stored_runs(results)
    with styled():
        return dict(figures(stored, None, SweepSummary(stored), None))


@pytest.fixture(scope="module")
def dense(tmp_path_factory):
    study = constants(bars(300), {"noise_along": "strain"}, {"cv": {"folds": 3}})
    return ibfu_sweep.cv(study, tmp_path_factory.mktemp("dense"), **QUIET)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Specimens, a wild value, and limits on both sides."""
    rng = np.random.default_rng(1)
    table = bars(8, lambda: rng.normal(0, 1, 8))
    table.loc[11, "stress"] += 50
    table["stress"] = [">375" if y > 375 else "<240" if y < 240 else y for y in table["stress"]]
    study = constants(table, {"noise": "student"})
    return ibfu_sweep.fit(study, tmp_path_factory.mktemp("mixed"), **QUIET)


@pytest.mark.parametrize("which", ["dense", "mixed"])
@pytest.mark.slow
def test_the_tables_part_the_specimens_from_their_population(which, request):
    results = request.getfixturevalue(which)
    own = results.specimens.query("field == 'a'").set_index("specimen").loc[NAMES]
    assert own["mean"].to_numpy() == pytest.approx(250 + OFFSETS, abs=2.5)
    y = results.fields.query("kind == 'y' and x_strain == 0")
    assert y["mean"].to_numpy() == pytest.approx(250 + OFFSETS, abs=2.5)
    new = ibfu_sweep.predict(results, pd.DataFrame({"strain": [0.0]}), simulator=line)
    for row in (new.set_index("field").loc["y"], results.fields.query("field == 'a'").iloc[0]):
        assert row["mean"] == pytest.approx(250, abs=3)
        assert row["sd"] == pytest.approx(SCATTER / 5**0.5, rel=0.45)


@pytest.mark.slow
def test_the_summary_and_the_report_give_the_scatter_in_the_users_units(dense):
    found = dense.hyperparameters.set_index("name")["mean"]
    assert set(found.index) == {"scatter_sigma[a]", "noise_sd", "noise_length", "noise_white"}
    assert (sd := 300 * found["scatter_sigma[a]"]) == pytest.approx(SCATTER, rel=0.3)
    page = ibfu_sweep.report(dense, simulator=line).read_text()
    for text in (describe_results(stored_runs(dense)), page):
        assert f"scatter of a between specimens: sd {sd:.2g} (95%" in text
        assert f"persists over about {0.3 * found['noise_length']:.2g} in strain" in text
    assert NAMES[0] not in page and "&lt;b&gt;A" in page
    assert CONFLICT not in set(ibfu_sweep.explain(dense, simulator=line).verdicts["verdict"])


@pytest.mark.slow
def test_folds_are_whole_specimens_of_which_some_values_are_scored(dense):
    folds, (run,) = dense.folds, dense.runs.to_dict("records")
    assert folds.groupby("specimen")["fold"].nunique().to_dict() == dict.fromkeys(NAMES, 1)
    assert folds.groupby("fold").size().between(150, 200).all()
    assert folds["sd"].min() > SCATTER / 2  # a new specimen's, which far exceeds the noise
    assert pd.isna(run["loo_elpd"]) and run["cv_elpd_se"] > 0


def test_the_export_has_each_specimens_parameters(mixed):
    tree = ibfu_sweep.to_arviz(mixed, simulator=line)
    own = tree["posterior"]["specimen_theta"].mean(["chain", "draw"])
    assert own.sel(specimen=NAMES, parameter="a").values == pytest.approx(250 + OFFSETS, abs=2.5)
    assert (tree["posterior"]["scatter_sigma"].sel(parameter="b") == 0).all()
    assert set(tree["constant_data"]["censored"].values) == {"none", "left", "right"}


def test_figures_draw_limits_and_name_specimens(mixed):
    made, sides = drawn(mixed), stored_runs(mixed).problem.observations.sides
    for panel in (made["posterior"].axes[1], made["curves"].axes[0]):
        for marker, side, limit in [("^", 1, 375), ("v", -1, 240)]:
            y = np.concatenate([k.get_ydata() for k in panel.lines if k.get_marker() == marker])
            assert y.tolist() == [limit] * (sides == side).sum() != []
    legend = {text.get_text() for text in made["curves"].legends[0].get_texts()}
    assert {f"specimen {name}" for name in NAMES} <= legend
    assert {text.get_text() for text in made["specimens"].axes[0].get_yticklabels()} == {*NAMES}


def test_limits_are_not_mistaken_for_a_narrow_spread(mixed):
    problem, run = stored_runs(mixed).problem, mixed.runs.iloc[0].copy()
    run["noise_sd"] = 100
    plain = replace(problem, observations=replace(problem.observations, censored=None))
    assert noise_notes(plain, run) and not noise_notes(problem, run)


def family():
    table = bars(200).assign(T=np.repeat([20.0, 40, 60, 80, 100], 200)).drop(columns="bar")
    return study_of(table, ("T", "strain"), {"model": {"noise_along": "strain"}})


@pytest.mark.parametrize("by", [[], ["curve"]])
def test_without_specimens_whole_curves_are_held_out(by):
    problem = family().problem
    folds = split(problem, CvSection(by=by), "strain")
    assert [(len(k), np.ptp(problem.observations.x[k, 0])) for k in folds] == [(200, 0)] * 5


def test_one_curve_is_held_out_by_its_points():
    problem = study_of(bars(50)[:50].drop(columns="bar")).problem
    assert list(map(len, split(problem, CvSection(), "strain"))) == [10] * 5


def test_every_held_out_curve_is_scored_and_counts_once_in_the_error():
    problem = family().problem
    x = problem.observations.x[_spaced(problem, np.arange(1000), axis=1)]
    assert np.unique(x[:, 0], return_counts=True)[1].tolist() == [40] * 5
    folds = pd.DataFrame({"x_T": x[:, 0], "x_strain": x[:, 1], "log_density": x[:, 0]})
    folds = folds.assign(output="stress", site=range(200), mean=1, observed=0, quantile=0, crps=0)
    error = 5**0.5 * 40 * np.std([20, 40, 60, 80, 100], ddof=1)
    assert cv_scores(problem, folds, "strain")["cv_elpd_se"] == pytest.approx(error)


def test_a_log_with_wild_values_has_a_usable_prediction():
    one, ones = np.zeros(1, np.intp), np.ones((1000, 1))
    observed = Observations(np.zeros((1, 0)), np.ones(1), one, one)
    scores, _ = score(observed, (0 * ones, 0.01 * ones), ones, nu=3, log=True)
    assert scores["mean"] == pytest.approx(np.exp(0.5), rel=0.03)
    assert scores["log_density"] == pytest.approx(np.log(2 / np.pi / 3**0.5), abs=0.01)


def test_pooling_counts_knots():
    assert obstacle(family()) is None
    assert "over 300" in obstacle(study_of(bars(200), specimen="bar"))


def test_fresh_noise_is_refused_where_it_would_not_be_like_the_data():
    table = bars(4)
    truth = table[["strain"]][:4].assign(a=250, b=400, delta=0)
    search = {"optimize": {"holdout": "noise"}}
    with pytest.raises(ibfu_sweep.InputError, match="Give a share"):
        Space.of(study_of(table, sections=search, specimen="bar", truth=truth))


def test_rival_constants_allow_for_scatter():
    study = study_of(bars(8), specimen="bar", noise_sd=1.0)
    model = Context(study.problem).model(study.problem, study.settings())
    typical = model.hyperprior.values(np.zeros((1, len(model.hyperprior.free))))
    fit = ConstantFit(model, typical, np.full(2, 0.5))
    rival = fit.rival(np.array([[0.9, 0.9], [1, 1]]), 0)
    assert study.problem.parameters.unscale(rival) == pytest.approx([250, 400], rel=0.02)
    assert fit.rival(np.array([[0.51, 0.3], [0.52, 0.6]]), 0) is None  # within the scatter's doubt


def test_a_posterior_amid_its_prior_is_in_no_conflict_with_it():
    sensitive = {"contraction": 0.99, "prior_sensitivity": 0.6, "likelihood_sensitivity": 0.4}
    table = pd.DataFrame({"kind": "theta", "field": "a", "shift": [0.03, 2], **sensitive})
    assert judged(table.assign(movement_supported=0))["verdict"].tolist() == [PRIOR, CONFLICT]


@pytest.mark.slow
def test_a_pooled_sweep_of_the_new_hyperpriors_agrees_with_a_direct_fit(dense, tmp_path):
    grid = {"scatter_sigma": [0.01, 0.03], "noise_length": [0.1, 0.3]}
    sweep = {"sweep": {"strategy": "pooled", "grid": grid}}
    study = constants(bars(300), {"noise_along": "strain"}, sweep)
    results = ibfu_sweep.sweep(study, tmp_path, **QUIET)
    runs = results.runs.set_index(list(grid))
    assert (runs["strategy"] == "pooled").sum() >= 2 and len(results.specimens) == 4 * 5 * 2
    evidence = runs["log_evidence"]
    assert evidence[0.03, 0.1] == pytest.approx(dense.runs["log_evidence"][0], abs=0.4)
    assert evidence[0.03, 0.1] > evidence[0.01, 0.1] + 0.3
    assert results.recommended()["log_evidence"] > evidence.max() - 3


@pytest.mark.slow
def test_a_search_of_the_scatter_with_an_outer_holdout(tmp_path):
    space = {"scatter_sigma": [0.001, 0.04], "scatter_sigma_spread": [0.0]}
    search = {"trials": 10, "space": space, "holdout": 0.2, "sampler": "random"}
    study = constants(bars(6), {}, {"optimize": search, "cv": {"folds": 2}})
    results = ibfu_sweep.optimize(study, tmp_path, **QUIET)
    assert results.search["settings"]["scatter_sigma"] == results.trials["scatter_sigma"].max()
    assert "specimens" in drawn(results)
    assert results.folds.groupby("run_id")["specimen"].nunique().isin([1, 4]).all()


@pytest.mark.slow
def test_two_outputs_with_a_log_and_an_emulator(tmp_path):
    rng, strain = np.random.default_rng(0), np.linspace(0, 0.3, 12)
    theta = rng.uniform([100, 0], [400, 900], (25, 2)).repeat(len(strain), 0)
    runs = pd.DataFrame({"strain": np.tile(strain, 25), "a": theta[:, 0], "b": theta[:, 1]})
    runs["stress"] = line(runs[["strain"]].to_numpy(), theta)
    runs["wear"] = np.exp(runs["a"] / 100 - runs["strain"])
    table = bars(60)
    table["wear"] = np.exp(2.5 + OFFSETS.repeat(60) / 100 - table["strain"])
    table["wear"] *= rng.lognormal(0, 0.02, len(table))
    outputs = {"stress": {}, "wear": {"log": True}}
    study = constants(
        table, {"noise_along": "strain"}, outputs=outputs, simulator=None, simulations=runs
    )
    results = ibfu_sweep.fit(study, tmp_path, **QUIET)
    found = results.hyperparameters.set_index("name")["mean"]
    assert found["noise_sd[wear]"] == pytest.approx(0.02, rel=0.25)
    assert found["noise_white[wear]"] > found["noise_white[stress]"]
    own = results.specimens.query("field == 'a'").set_index("specimen").loc[NAMES]
    assert own["mean"].to_numpy() == pytest.approx(250 + OFFSETS, abs=2)
    assert set(ibfu_sweep.explain(results).outputs["pull"]) == {""}
