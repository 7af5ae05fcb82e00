"""A sweep or a search ends in one recommendation, which everything agrees on."""

import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.analysis.advice import robustness
from ibfu_sweep.analysis.decision import recommend
from ibfu_sweep.analysis.findings import coverage_notes, edge_notes, run_notes
from ibfu_sweep.analysis.results import stored_runs
from ibfu_sweep.analysis.sweep_summary import SweepSummary
from ibfu_sweep.cli.summary import describe_results
from ibfu_sweep.figures.selection import figures
from ibfu_sweep.figures.style import styled
from ibfu_sweep.scoring.recommendation import Recommendation
from tests.support.studies import study_mapping

QUIET = {"cluster": "serial", "progress": False}
AT = pd.DataFrame({"x": [0.5]})


def swept(out, overrides, **problem):
    study = ibfu_sweep.load_study(study_mapping(**problem), overrides)
    return ibfu_sweep.sweep(study, out, **QUIET)


def drawn(results):
    with styled():
        return dict(figures(stored := stored_runs(results), None, SweepSummary(stored), None))


def assert_all_agree(results, **problem):
    run_id, said = results.recommended()["run_id"], describe_results(stored_runs(results))
    assert re.findall(r"run ([0-9a-f]{16})", said) == [run_id]
    assert set(ibfu_sweep.predict(results, AT)["run_id"]) == {run_id}
    page = html.unescape(ibfu_sweep.report(results).read_text())
    assert set(re.findall(r"run ([0-9a-f]{16})", page)) == {run_id}
    assert all(line in page for line in said.splitlines() if "robust" in line)
    assert run_id[:8] in drawn(results)["posterior"].get_suptitle()
    sources = {f"problem.{k}": v for k, v in (study_mapping()["problem"] | problem).items()}
    best = ibfu_sweep.load_study(results.path / "best.toml", sources).settings()
    row = results.recommended()
    assert (best.kappa_sigma, best.delta_sigma) == (row["kappa_sigma"], row["delta_sigma"])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """With no [cv]. The least kappa_sigma holds the parameters far from where the data put them."""
    grid = {"kappa_sigma": [0.002, 0.1, 0.2], "delta_sigma": [0.15, 0.3]}
    overrides = {"sweep.grid": grid, "prior.noise_sd": 0.1, "prior.noise_sd_spread": 0.3}
    return swept(tmp_path_factory.mktemp("plain"), overrides)


@pytest.mark.slow
def test_with_no_cv_a_probable_run_is_recommended_and_starred(plain):
    assert_all_agree(plain)
    run, runs = plain.recommended(), plain.runs
    assert run["log_evidence"] > runs["log_evidence"].max() - np.log(20)
    panel, bar = drawn(plain)["heatmaps"].axes
    places = [sorted(set(runs[k])).index(run[k]) for k in ("kappa_sigma", "delta_sigma")]
    assert panel.lines[0].get_xydata().tolist() == [places] and bar.get_ylabel() == "log evidence"


def test_sensitivity_is_drawn_against_the_band_and_rejected_settings_are_faded(plain):
    panel = next(k for k in drawn(plain)["sensitivity"].axes if k.get_ylabel() == "a")
    own = plain.slices.query("field == 'a' and run_id == @plain.recommended().run_id")
    low, high = panel.get_ylim()
    assert low < own["q025"].min() and own["q975"].max() < high
    assert [line.get_alpha() for line in panel.lines] == [0.3, None, None]


def test_robustness_counts_only_the_settings_that_the_data_support(plain):
    stored = stored_runs(plain)
    advice = stored.advice(stored.latest)
    assert set(advice.supported["kappa_sigma"]) == {0.1, 0.2}
    rows = plain.fields.query("field == 'a' and run_id in @advice.supported.run_id")
    means = rows.pivot(index="run_id", columns="site", values="mean")
    move = ((means - means.loc[advice.run["run_id"]]) ** 2).mean(axis=1).max() ** 0.5
    line = robustness(stored, advice)[0]
    assert line.startswith("a is") and "NOT" not in line and "over the 4 settings" in line
    assert float(re.search(r"moves by \D+ ([\d.e-]+),", line)[1]) == pytest.approx(move, rel=0.06)
    everything = recommend(stored.folder, stored.problem, plain.runs.assign(log_evidence=0.0))
    assert robustness(stored, everything)[0].startswith("a is NOT robust")


def test_only_a_sweep_with_no_converged_run_recommends_nothing(plain):
    stored, runs = stored_runs(plain), plain.runs
    assert recommend(stored.folder, stored.problem, runs.assign(converged=False)) is None
    for converged in (runs.index == 0, runs.index < 3):
        changed = runs.assign(converged=converged, log_evidence=np.nan, loo_reliable=False)
        assert converged[recommend(stored.folder, stored.problem, changed).run.name]


@pytest.mark.slow
def test_a_tie_is_not_won_by_a_prior_that_pins_the_parameter_to_the_guess(tmp_path, seed):
    """The guess is within two standard errors of least squares, so every setting predicts alike."""
    x = np.linspace(0.1, 1, 12)
    noise = np.random.default_rng(seed).normal(0, 70, 12)
    y = 1004 * x + noise - x * (x @ noise) / (x @ x)
    problem = {"observations": pd.DataFrame({"x": x, "y": y}), "noise_sd": 70}
    problem |= {"simulator": lambda x, theta: theta[:, 0] * x[:, 0]}
    problem["parameters"] = {"k": {"range": [500, 1500], "best": 950}}
    grid = {"kappa_sigma": [0.005, 0.01, 0.02, 0.15]}
    overrides = {"seed": seed, "sweep.grid": grid, "cv.folds": 4, "sampler.min_ess": 400}
    results = swept(tmp_path, overrides | {"model.delta": False}, **problem)
    assert results.recommended()["kappa_sigma"] == 0.15
    for _, run in results.runs.iloc[[0, -1]].iterrows():
        found = ibfu_sweep.explain(results, run=run["run_id"]).verdicts.iloc[0]
        theirs = max(1 - found["contraction"], found["prior_sensitivity"]) / 0.5
        assert run["prior_influence[k]"] == pytest.approx(theirs, abs=5 * 2 / 400**0.5)
    k = ibfu_sweep.predict(results, AT).iloc[0]
    assert abs(k["mean"] - 1004) < 12 and k["sd"] == pytest.approx(70 / np.linalg.norm(x), rel=0.2)


@pytest.mark.slow
def test_a_search_after_a_sweep_has_one_winner(plain, tmp_path):
    out = shutil.copytree(plain.path, tmp_path / "out")
    space = {name: {"from": 0.02, "to": 0.5} for name in ("kappa_sigma", "delta_sigma")}
    overrides = {"optimize": {"trials": 8, "space": space}, "cv.folds": 2}
    results = ibfu_sweep.optimize(ibfu_sweep.load_study(study_mapping(), overrides), out, **QUIET)
    assert_all_agree(results)
    trial = results.trials.iloc[results.search["trial"]]
    assert results.search["run_id"] == trial["run_id"] == results.recommended()["run_id"]
    found = drawn(results)
    assert found["search_history"].axes[0].lines[-1].get_xdata().tolist() == [trial["number"]]
    assert found["heatmaps"].axes[0].lines[0].get_label() == "the nearest to the recommended run"


def test_bands_that_cover_too_little_are_warned_of(tmp_path):
    overrides = {"cv.folds": 2, "model.delta": False, "prior.kappa_sigma": 0.01}
    study = ibfu_sweep.load_study(study_mapping(noise_sd=0.002), overrides)
    warnings = ibfu_sweep.cv(study, tmp_path, **QUIET).warnings
    assert any(each.startswith("The bands are too narrow") for each in warnings)
    shares = [(0.8, 10), (0.7, 10), (0.92, 2000), (0.85, 100)]
    found = [bool(coverage_notes(pd.Series({"cv_coverage_95": k}), n)) for k, n in shares]
    assert found == [False, True, False, True]


def test_a_warning_says_whether_it_concerns_the_run_shown(plain):
    runs = plain.runs.assign(mc_error_sd=[0.5] * 2 + [0.01] * 4, converged=[True] * 5 + [False])
    for shown, expected in [(0, [False, True]), (2, [False, False]), (5, [True, False])]:
        notes = run_notes(runs, 6, shown=runs["run_id"][shown])
        assert [each.split(":")[0] for each in notes] == ["Not converged", "Rough sds"]
        assert ["This concerns the run shown" in each for each in notes] == expected
        assert all(each.endswith("the run shown.") for each in notes)
    assert [len(run_notes(runs[1:5], 4, shown=k)) for k in runs["run_id"][1:3]] == [1, 0]


@pytest.mark.parametrize(("middle", "warned"), [(0.52, True), (0.502, False)])
def test_a_loss_that_has_levelled_off_is_on_no_edge(plain, middle, warned):
    runs = pd.concat([plain.runs[:1]] * 3, ignore_index=True)
    runs = runs.assign(kappa_sigma=[0.1, 0.2, 0.3], loss=[0.6, middle, 0.5])
    advice = Recommendation(runs.iloc[2], "loss", runs, runs[2:], runs)
    assert bool(edge_notes(stored_runs(plain).problem, advice)) == warned
