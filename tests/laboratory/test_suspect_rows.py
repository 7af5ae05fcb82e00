"""Rows that were pasted twice, and limits that were written as values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from tests.support.laboratory import study_of, tensile

CASES = Path(__file__).parents[1] / "study" / "cases"
CURVE = tensile(["S1"], points=20)


def test_a_table_pasted_twice_is_read_once():
    problem = ibfu_sweep.load_study(CASES / "pasted-twice").problem
    assert problem.observations.site.tolist() == list(range(20))
    assert "20 of 40 rows are exact copies" in problem.notes[0]
    kept = ibfu_sweep.load_study(CASES / "pasted-twice", {"problem.keep_copies": True}).problem
    assert (len(kept.observations.y), kept.notes) == (40, ())


def test_a_table_pasted_twice_is_fitted(tmp_path, seed):
    study = ibfu_sweep.load_study(CASES / "pasted-twice", {"seed": seed})
    results = ibfu_sweep.fit(study, tmp_path, cluster="serial", progress=False)
    assert results.runs["converged"][0] and "exact copies" in results.warnings[0]
    for name, truth in {"a": 2, "b": 1.2}.items():
        assert np.allclose(results.fields.loc[results.fields["field"] == name, "mean"], truth, 0.03)


@pytest.mark.parametrize(
    "rows",
    [
        [*range(20)] * 3,
        [*range(12), *range(6, 20)],
        [*range(20), *range(5)],
        sorted([*range(20)] * 2),
        [*range(20), *range(19, -1, -1)],
    ],
)
def test_other_ways_of_pasting(rows):
    assert study_of(CURVE.iloc[rows]).problem.observations.y.tolist() == CURVE["stress"].tolist()


@pytest.mark.parametrize("noise", [0, 0.1, 0.5, 2])
@pytest.mark.parametrize("step", [1, 0.25, 5])
def test_replicates_that_agree_by_rounding_stay(noise, step):
    rng = np.random.default_rng(0)
    for points, times in [(3, 2), (8, 2), (12, 2), (30, 3), (1, 200), (200, 2)]:
        strain = np.tile(np.linspace(0.01, 0.3, points), times)
        stress = rng.normal(250 + 280 * (1 - np.exp(-11 * strain)), noise * step)
        table = pd.DataFrame({"strain": strain, "stress": (stress / step).round() * step})
        assert len(study_of(table).problem.observations.y) == len(table)


def test_specimens_are_never_copies_of_each_other():
    table = pd.concat([CURVE, CURVE.assign(bar="S2")])
    assert len(study_of(table, specimen="bar").problem.observations.y) == 40


def below_detection(file):
    return ibfu_sweep.load_study(CASES / "below-detection", {"problem.observations": file}).problem


def test_values_below_detection():
    problem = below_detection("obs.csv")
    assert (problem.observations.censored.tolist(), problem.notes) == ([0] * 6 + [-1] * 14, ())
    with pytest.raises(ibfu_sweep.InputError, match=r"line 8: 'BLQ'.*Write the limit"):
        below_detection("obs_word.csv")


@pytest.mark.parametrize(("file", "value"), [("obs_at_limit.csv", "1.5"), ("obs_zero.csv", "0")])
def test_a_floor_is_named(file, value):
    notes = "\n".join(below_detection(file).notes)
    assert f"a floor of 14 values that are all {value} (line 8," in notes


def test_a_ceiling_is_named_and_a_common_start_is_not():
    table = tensile()
    (note,) = study_of(table.assign(stress=table["stress"].clip(upper=490))).problem.notes
    assert "a ceiling of" in note
    assert ">490" in note
    table.loc[table["strain"] == 0.01, ["strain", "stress"]] = 0
    assert study_of(table).problem.notes == ()
