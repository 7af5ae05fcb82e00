"""What the checks of the noise find reaches the user, from a fit and from a sweep."""

import html
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.figures.residuals import residuals, residuals_figure
from ibfu_sweep.figures.style import styled
from tests.support import laboratory
from tests.support.faults import Case, measurements, study_of

CASES = Path(__file__).parents[1] / "study" / "cases"
QUICK = {"sampler.min_ess": 50, "sampler.max_draws": 2000}


def fitted(study, out):
    return ibfu_sweep.fit(study, out, cluster="serial", progress=False)


def with_(results, words):
    return [note for note in ibfu_sweep.open_results(results.path).warnings if words in note]


@pytest.mark.slow
def test_one_wild_value_is_named_and_skipping_its_line_mends_the_fit(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        results = fitted(ibfu_sweep.load_study(CASES / "one-wild-value", QUICK), tmp_path / "a")
    (note,) = with_(results, "wild value")
    assert "obs.csv: at line 9, y is 1.67541" in note and note in caplog.messages
    assert "add [9] to problem.observed_skip" in note and 'model.noise = "student"' in note
    page = html.unescape(ibfu_sweep.report(results).read_text())
    assert note in page and "What the fit leaves" in page

    mended = ibfu_sweep.load_study(CASES / "one-wild-value", {"problem.observed_skip": [9]})
    results = fitted(mended, tmp_path / "b")
    means = results.fields.groupby("field")["mean"].mean()
    assert not results.warnings
    assert means[["a", "b"]].tolist() == pytest.approx([2, 1.2], abs=0.05)


def test_a_mark_among_small_values_is_named(tmp_path):
    table = pd.read_csv(CASES / "one-wild-value" / "obs.csv")
    table.loc[7, "y"] = -999.25
    table.to_csv(path := tmp_path / "obs.csv", index=False)
    changes = QUICK | {"problem.observations": str(path), "model.method": "koh"}
    results = fitted(ibfu_sweep.load_study(CASES / "one-wild-value", changes), tmp_path / "out")
    assert with_(results, "at line 9, y is -999.25")


@pytest.mark.slow
def test_a_floor_is_named_after_the_fit_and_in_the_report(tmp_path):
    folder = CASES / "below-detection"
    changes = QUICK | {"problem.observations": str(folder / "obs_at_limit.csv")}
    results = fitted(ibfu_sweep.load_study(folder, changes | {"model.method": "koh"}), tmp_path)
    (note,) = with_(results, "has a floor")
    assert note in html.unescape(ibfu_sweep.report(results).read_text())
    assert not with_(results, "wild")


def test_a_pooled_sweep_warns_once(tmp_path):
    table = measurements(Case("machine", 20, doubled=1), 0)[0]
    grid = {"kappa_sigma": [0.1, 0.12, 0.15], "delta_sigma": [0.04, 0.05, 0.06]}
    study = study_of("machine", table, {"sweep": {"grid": grid, "strategy": "pooled"}} | QUICK)
    results = ibfu_sweep.sweep(study, tmp_path, cluster="serial", progress=False)
    assert (results.runs["strategy"] == "pooled").any()
    assert results.runs["noise_checks"].str.contains("wild").all()
    assert len(with_(results, "wild value")) == 1


def test_a_fit_that_cannot_follow_the_data_is_told_to_allow_a_discrepancy(tmp_path):
    table = measurements(Case("machine", 60), 0)[0]
    study = study_of("machine", table, QUICK | {"model.method": "koh", "model.delta": False})
    (note,) = with_(fitted(study, tmp_path), "run together along effort")
    assert "model.delta = true" in note and 'model.noise_along = "effort"' in note


def test_several_outputs_with_no_inputs(tmp_path):
    rng, names = np.random.default_rng(0), ["<b>$a$", "life"]
    table = pd.DataFrame(rng.normal([200, 600], 3, (10, 2)), columns=names)
    table.loc[4, "life"] = 60
    outputs = {names[0]: {"noise_sd": 3.0}, "life": {"log": True}}
    study = laboratory.study_of(
        table, (), {"sampler": {"min_ess": 50}}, outputs=outputs, simulator=lambda x, t: t + 1
    )
    results = fitted(study, tmp_path)
    (note,) = with_(results, "wild value")
    assert "at row 4, life is 60," in note and "empty its cell" in note
    run = results.runs.iloc[0]
    first, second = (residuals(study.problem, run, results.fields, j) for j in range(2))
    assert first["residual"].tolist() == pytest.approx((table[names[0]] - first["mean"].values) / 3)
    assert second.dropna(subset="wild")["site"].tolist() == [4]
    with styled():
        figure = residuals_figure(study.problem, run, results.fields, "")
        figure.savefig(tmp_path / "residuals.png")
    assert figure.axes[0].get_ylabel() == "residual of <b>$a$ (noise sds)"
