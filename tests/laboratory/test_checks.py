"""What the checks of the noise find, and the keys that they then advise."""

import os
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from ibfu_sweep.analysis.checks import check_notes
from ibfu_sweep.scoring.checks.diagnosis import diagnose
from ibfu_sweep.scoring.checks.finding import Finding, to_json
from ibfu_sweep.scoring.checks.misfit import Neighbours
from ibfu_sweep.scoring.checks.regression import Odds, Regression
from ibfu_sweep.tasks.models import build_simulator
from tests.support import laboratory
from tests.support.faults import Case, diagnosed, measurements, study_of

SEED = int(os.environ.get("IBFU_SWEEP_TEST_SEED", 1))
STUDENT, ALONG = {"model.noise": "student"}, {"model.noise_along": "strain"}
BARS, LOG = {"problem.specimen": "bar"}, {"problem.log_output": True}


def seeds(count):
    return range(SEED * count, (SEED + 1) * count)


def tally(case, stated=None, count=10, change=lambda table: table):
    """In how many of so many data sets each check fires."""
    tables = (change(measurements(case, seed)[0]) for seed in seeds(count))
    found = [diagnosed(study_of(case.problem, table, stated)) for table in tables]
    return Counter(each.check for findings in found for each in findings)


def notes(study, findings=None):
    text = to_json(diagnosed(study) if findings is None else findings)
    run = pd.Series(study.settings().columns(study.problem) | {"noise_checks": text})
    return " ".join(check_notes(study.problem, run))


def named(study):
    return {site for each in diagnosed(study) for site, _, _ in each.values}


def test_setting_values_aside_agrees_with_a_regression_that_never_had_them():
    rng = np.random.default_rng(SEED)
    x, y = np.linspace(0, 1, 30)[:, None], rng.normal(size=30)
    y[[4, 17]] += [60, -90]
    slopes, noise = np.c_[x, x**2], np.exp(-np.abs(x - x.T) / 0.02)
    scan = Regression(x, y, slopes, 1e-6).scan(noise, Odds(-8, -8))
    assert scan.wild.tolist() == [17, 4]
    # What the others predict does not depend on how wild they are.
    farther = Regression(x, y + 1e9 * np.isin(range(30), [4, 17]), slopes, 1e-6)
    again = farther.scan(noise, Odds(-8, -8))
    predicted = dict(zip(again.wild, farther.y[again.wild] - again.errors, strict=True))
    assert [predicted[17], predicted[4]] == pytest.approx(y[scan.wild] - scan.errors, abs=0.5)
    assert scan.errors == pytest.approx([-90, 60], abs=6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "check", "stated"),
    [
        (Case("voce", 20, doubled=1), "wild", {}),
        (Case("voce", 20, doubled=2), "wild", {"problem.noise_sd": 4.0}),
        (Case("voce", 200, wild=0.05), "wild", {}),
        (Case("voce", 60, doubled=1, memory=0.8), "wild", ALONG),
        (Case("voce", 12, 5, doubled=1, scatter=0.05), "wild", BARS),
        (Case("machine", 30, doubled=1, relative=0.03), "wild", LOG),
        (Case("voce", 100, 2, memory=0.8), "correlated", {}),
        (Case("voce", 100, 2, memory=0.8, wild=0.02), "correlated", STUDENT),
        (Case("voce", 12, 6, scatter=0.08), "specimens", {}),
        (Case("machine", 80, relative=0.05), "spread", {}),
    ],
)
def test_each_cause_gets_its_own_check(case, check, stated):
    counts = tally(case, stated)
    assert counts.pop(check) >= 8 and counts.total() <= 3


@pytest.mark.parametrize(
    ("case", "stated"),
    [
        (Case("resonance", 20), {}),
        (Case("voce", 5), {}),
        (Case("decay", 10, 3), {}),
        (Case("voce", 40, nu=4), STUDENT),
        (Case("voce", 40, memory=0.8), ALONG),
        (Case("voce", 12, 4, scatter=0.05), BARS),
        (Case("machine", 30, relative=0.05), LOG),
        (Case("growth", 40, ceiling=0.25), {}),
    ],
)
def test_what_is_stated_or_named_already_draws_no_warning(case, stated):
    assert tally(case, stated, 20).total() <= 4  # of a rate of 3%, once in 4,000


def test_a_log_scale_that_does_not_suit_the_errors():
    assert tally(Case("machine", 80), LOG)["spread"] >= 8


def test_curves_may_take_turns_but_sorted_replicates_are_no_curves():
    def by(column):
        return lambda table: table.sort_values(["strain", column])

    assert tally(Case("voce", 12, 7, scatter=0.05), change=by("bar"))["specimens"] >= 8
    assert not tally(Case("voce", 12, 7), change=by("y"))["specimens"]


@pytest.mark.parametrize("mark", [-999.25, 1.3e20])
@pytest.mark.parametrize("rows", [[0], [19], [7, 8, 9]])
def test_marks_are_found_at_an_end_and_side_by_side(mark, rows):
    table = measurements(Case("voce", 20), SEED)[0]
    table.loc[rows, "y"] = mark
    assert set(rows) <= named(study_of("voce", table))


def test_every_block_of_a_long_table_is_searched():
    table, wild = measurements(Case("voce", 500, 6, doubled=12), SEED)
    found = named(study_of("voce", table))
    assert wild <= found and len(found - wild) <= 2


def test_limits_rounding_and_stated_errors_are_not_wild():
    table = measurements(Case("voce", 20), SEED)[0]
    limited = table.astype({"y": object})
    limited.loc[9, "y"] = ">100"
    assert 9 not in named(study_of("voce", limited))
    table.loc[9, "y"] += 100
    assert 9 in named(study_of("voce", table))
    assert not named(study_of("voce", table, {"problem.noise_sd": 60.0}))
    ties = pd.DataFrame({"strain": np.repeat([0, 0.1, 0.2, 0.3], 5)})
    ties["stress"] = 200 + 100 * ties["strain"].mul(10).round() + (ties.index == 7)
    ties.loc[12, "stress"] -= 1
    assert not diagnosed(laboratory.study_of(ties))


def test_a_simulator_that_is_undefined_at_the_start():
    table = measurements(Case("voce", 20, doubled=1), SEED)[0]
    problem = study_of("voce", table).problem
    found = diagnose(problem, build_simulator(problem, ()), np.array([9, 9, -900.0]), False, None)
    assert "wild" in [each.check for each in found]


def test_residuals_that_run_together():
    neighbours = Neighbours(study_of("voce", measurements(Case("voce", 60), 0)[0]).problem, 0)
    noise = np.random.default_rng(SEED).normal(size=60)
    assert not neighbours.run_together(noise + 1e3 * (np.arange(60) // 2 == 9))
    assert neighbours.run_together(noise + 5 * np.sin(np.arange(60) / 6))


def test_no_key_is_advised_that_would_be_refused():
    table = measurements(Case("voce", 30, doubled=1), SEED)[0]
    assert "student" in notes(study_of("voce", table))
    for stated in (ALONG, {"problem.noise_covariance": (16 * np.eye(30)).tolist()}):
        text = notes(study_of("voce", table, stated))
        assert "observed_skip" in text and "student" not in text
    together, spread = [Finding("correlated", 0, "strain")], [Finding("spread", 0)]
    assert "in place of" in notes(study_of("voce", table, STUDENT), together)
    assert "log_output = true" in notes(study_of("voce", table), spread)
    assert "log_output" not in notes(study_of("voce", table.assign(y=table["y"] - 300)), spread)
    limited = table.astype({"y": object})
    limited.loc[9, "y"] = ">100"
    assert "span that has none" in notes(study_of("voce", limited), together)


def test_the_advised_specimens_are_the_curves():
    table = measurements(Case("voce", 12, 6, scatter=0.1), SEED)[0]
    assert 'problem.specimen = "curve"' in notes(study_of("voce", table))
    labelled = study_of("voce", table, {"problem.specimen": "curve"})
    assert labelled.problem.observations.specimen.tolist() == table["bar"].tolist()


def test_lines_are_those_of_the_files(tmp_path):
    table = measurements(Case("voce", 20), SEED)[0]
    table.loc[12, "y"] *= 2
    lines = table.to_csv(index=False).splitlines()
    (path := tmp_path / "a.csv").write_text("\n".join(["# bar 1", *lines[:5], "", *lines[5:]]))
    assert "at line 16," in notes(study_of("voce", str(path), {"problem.observed_skip": [4]}))
    assert "at row 12," in notes(study_of("voce", table))
    (other := tmp_path / "b.csv").write_text(table[:5].assign(y=table["y"] + 1).to_csv(index=False))
    text = notes(study_of("voce", [{"file": str(other)}, {"file": str(path)}]))
    assert "at a.csv line 16," in text and "observed_skip" not in text


def test_a_line_that_holds_a_curve_names_the_point():
    table = laboratory.tensile(points=8).pivot(index="bar", columns="strain", values="stress")
    table.iloc[2, 7] *= 10
    table.columns = [f"stress_{each:.3f}" for each in table]
    outputs = {"stress": {"columns": "stress_{strain}"}}
    text = notes(laboratory.study_of(table.reset_index(drop=True), outputs=outputs))
    assert "at row 2 (strain = 0.3), stress is" in text and "empty its cell" in text


def test_very_many_wild_values_are_counted_and_the_wildest_listed():
    text = notes(study_of("voce", measurements(Case("voce", 1500, doubled=60), SEED)[0]))
    assert "wild values in" in text and "add the 50 wildest, [" in text and len(text) < 1000
