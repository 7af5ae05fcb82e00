"""Specimens, censored values and the noise, as a study states them."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep import InputError
from ibfu_sweep.analysis.assumptions import assumption_lines
from ibfu_sweep.api.best_study import as_study_file
from ibfu_sweep.scoring.folds import split
from ibfu_sweep.scoring.ranking import swept
from ibfu_sweep.search.blocks import blocks
from ibfu_sweep.search.grid import grid_runs
from ibfu_sweep.search.space import Space
from ibfu_sweep.search.variants import outer_holdout
from ibfu_sweep.store.problem import describe, read_problem, write_data
from ibfu_sweep.store.tables import runs_table
from ibfu_sweep.study.schema import CvSection
from ibfu_sweep.study.settings import LABORATORY, Settings
from tests.support.laboratory import study_of, tensile

REFERENCE = Path(__file__).parents[1] / "reference"
EXAMPLES = ("specimens", "outliers", "run-outs", "wandering")
STRAIN = [0.1, 0.2, 0.3, 0.4]


def four(stress=(300, 350, 420, 460), **columns):
    return pd.DataFrame({"strain": STRAIN, "stress": stress, **columns})


def sides(*arguments, **keys):
    return study_of(*arguments, **keys).problem.observations.censored.tolist()


def test_specimens_keep_their_names_and_their_points():
    problem = study_of(tensile(["007", "1.10", "1.1", "b"]), specimen="bar").problem
    assert problem.specimens == ("007", "1.10", "1.1", "b")
    assert problem.observations.specimen.tolist() == np.arange(4).repeat(6).tolist()
    assert (problem.inputs.names, problem.scattered) == (("strain",), ("a", "b"))
    assert problem.count_points() == len(problem.observations.places()) == 24
    fewer = problem.without(np.arange(6))
    assert {fewer.specimens[k] for k in fewer.observations.specimen} == {"1.10", "1.1", "b"}


def test_use_and_every_act_on_each_specimen():
    table = (
        tensile(points=8).drop(index=[8, 9]).assign(strain=lambda t: t["strain"] + t.index / 1e6)
    )
    table.loc[table["bar"] == "S1", "strain"] += 1
    problem = study_of(table, {"strain": {"use": [0, 1], "every": 2}}, specimen="bar").problem
    assert problem.specimens == ("S2", "S3", "S4")
    assert problem.observations.site.tolist() == list(range(8, 30, 2))


def test_a_file_a_row_or_a_pass_may_be_a_specimen(tmp_path):
    table, files = tensile(), []
    for name, rows in table.groupby("bar"):
        rows.drop(columns="bar").to_csv(tmp_path / f"{name}.csv", index=False)
        files.append({"file": tmp_path / f"{name}.csv"})
    wide = table.pivot_table("stress", "bar", "strain")
    wide.T.to_csv(tmp_path / "columns.csv")
    in_rows = {"stress": {"columns": "s_{strain}"}}
    in_columns = {"stress": {"observed_curves": tmp_path / "columns.csv"}}
    problems = [
        study_of(files, specimen="file").problem,
        study_of(wide.add_prefix("s_"), outputs=in_rows, specimen="bar").problem,
        study_of(wide.add_prefix("s_"), outputs=in_rows, specimen="row").problem,
        study_of(None, outputs=in_columns, specimen="curve").problem,
        study_of(table.drop(columns="bar"), specimen="curve").problem,
    ]
    for problem in problems:
        assert problem.observations.specimen.tolist() == np.arange(4).repeat(6).tolist()
    assert problems[0].specimens == problems[1].specimens == ("S1", "S2", "S3", "S4")


@pytest.mark.parametrize(
    ("marks", "key", "expected"),
    [
        (["right", "left", "none", None], "flag", [1, -1, 0, 0]),
        ([True, False, "Yes", "no"], "flag", [1, 0, 1, 0]),
        ([1, 0, np.nan, 1], "flag", [1, 0, 0, 1]),
        (["Run-out", "failed", "broke", "suspended"], "flag", [1, 0, 0, 1]),
        ([1, 0, 1, 1], {"column": "flag", "right": 0}, [0, 1, 0, 0]),
        ([True, False, True, True], {"column": "flag", "right": False}, [0, 1, 0, 0]),
        (["x", "", "x", ""], {"column": "flag", "none": "x"}, [0, 1, 0, 1]),
        (["hi", "lo", "ok", "ok"], {"column": "flag", "right": "hi", "left": "lo"}, [1, -1, 0, 0]),
    ],
)
def test_a_column_of_marks(marks, key, expected):
    study = study_of(four(flag=marks), censored=key)
    assert study.problem.observations.censored.tolist() == expected
    again = study_of(four(flag=marks), censored=study.document()["problem"]["censored"])
    assert again.problem.hashes == study.problem.hashes


@pytest.mark.parametrize(
    "text",
    [
        "strain,stress\n0.1,<300.5\n0.2,350\n0.3,≥ 420\n0.4,>9999\n",
        "strain;stress\n0,1;<=300,5\n0,2;350\n0,3;> 4,2e2\n0,4;>9999\n",
        "0.1 < 300.5\n0.2 350\n0.3 > 420\n0.4 >9999\n",
    ],
)
def test_a_sign_in_a_cell_needs_no_key(text, tmp_path):
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    observed = study_of(tmp_path / "a.txt").problem.observations
    assert observed.y.tolist() == [300.5, 350, 420, 9999]
    assert observed.censored.tolist() == [-1, 0, 1, 1]
    assert observed.pick(np.array([1])).censored is None


def test_each_output_has_its_own_marks():
    table = four(gap=["<1", 2, 3, 4], wear=[1, 2, 3, 5], one=[0, 0, 0, 1], two=[0, 1, 0, 0])
    outputs = {"stress": {}, "gap": {"censored": False}, "wear": {"censored": "two"}}

    def three(x, theta):
        return np.tile(theta[:, :1] + theta[:, 1:] * x, 3)

    found = sides(table, outputs=outputs, censored="one", simulator=three)
    assert found == [0, 0, 0, 1, -1, 0, 0, 0, 0, 1, 0, 0]


def test_a_curve_in_columns_may_hold_limits():
    table = pd.DataFrame({"s_1": [3, 4], "s_2": [2, "<1"], "s_3": ["<1", "<1"]})
    assert sides(table, outputs={"stress": {"columns": "s_{strain}"}}) == [0, 0, -1, 0, -1, -1]


def test_doubtful_marks_are_named():
    assert study_of(four(flag=[0] * 4), censored="flag").problem.observations.censored is None
    (note,) = study_of(four(failed=[1, 1, 1, 0]), censored="failed").problem.notes
    assert 'none = ["1"]' in note
    (note,) = study_of(four(["<300", "<400", ">410", ">420"])).problem.notes
    assert "Every value of stress is censored" in note
    key = {"column": "flag", "right": "stoped"}
    assert (
        "stoped" in study_of(four(flag=["a", "a", "a", "stopped"]), censored=key).problem.notes[0]
    )


ALONG, STUDENT = {"model": {"noise_along": "strain"}}, {"model": {"noise": "student"}}
LIMITED, COVARIANCE = four([300, 350, 420, ">450"]), {"noise_covariance": np.eye(4)}
SCATTERS = {"a": {"range": [0, 1], "scatter": True}, "b": {"range": [0, 1]}}


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        *((four([1, 2, 3, word]), {}, "Write the limit.*<0.3") for word in ("BLQ", "<LOD", "ND")),
        (four([1, 2, 3, ">ULOQ"]), {}, "above a limit"),
        (four([">1", ">2", ">3", ">4"]), {}, "every observed value is only a lower limit"),
        (four().assign(strain=[1, 2, 3, ">4"]), {}, "Only the observed values of an output"),
        (four(flag=list("aabb")), {"censored": "flag"}, "row 0: 'a'.*not right, left or none"),
        (LIMITED.assign(flag="left"), {"censored": "flag"}, "row 3.*opposite sides"),
        (four(flag=1), {"censored": {"column": "flag"}}, "needs the marks"),
        (four(), {"censored": True}, "expected a column"),
        (four(bar=1), {"specimen": "bars"}, "not a column.*bar"),
        (four(bar=[1, 1, None, 2]), {"specimen": "bar"}, "no bar at row 2"),
        (four(), {"specimen": "strain"}, "both problem.specimen and an input"),
        (four(), {"specimen": "file"}, "several files"),
        (four(), {"parameters": SCATTERS}, "a.scatter needs problem.specimen"),
        (four(), {"sections": {"model": {"nu": 3}}}, "model.nu is the degrees"),
        (four(), {"sections": {"model": {"noise": "student", "nu": 0}}}, "greater than 0"),
        (four(), {"sections": {"model": {"noise_along": "time"}}}, "not an input"),
        (four().assign(strain=list("abcd")), {"sections": ALONG}, "is a category"),
        (four(), {"sections": {"model": ALONG["model"] | STUDENT["model"]}}, "along cannot go"),
        (LIMITED, {"sections": ALONG}, "noise_along cannot go with censored"),
        (four(), {"sections": ALONG, **COVARIANCE}, "not both"),
        (four(), {"sections": STUDENT, **COVARIANCE}, "noise_covariance cannot go with model"),
        (LIMITED, COVARIANCE, "noise_covariance cannot go with censored"),
    ],
)
def test_what_is_refused(table, keys, message):
    with pytest.raises(InputError, match=message):
        study_of(table, **keys)


def test_each_key_changes_the_run_id_only_where_it_acts():
    def run_id(sections=None, **keys):
        study = study_of(tensile().assign(flag=[1] + [0] * 23), sections=sections, **keys)
        return study.settings().run_id(study.problem)

    still = {"a": {"range": [100, 400], "scatter": False}, "b": {"range": [0, 900]}}
    priors = {"prior": {"scatter_sigma": 0.1, "noise_length": 0.3}}
    assert run_id() == run_id(priors) == run_id(parameters=still)
    ids = [
        *(run_id(each) for each in (None, STUDENT, ALONG, ALONG | priors)),
        run_id({"model": {"noise": "student", "nu": 7}}),
        run_id(censored="flag"),
        run_id(specimen="bar"),
        run_id(priors, specimen="bar"),
        run_id(specimen="bar", parameters=still),
    ]
    assert len(set(ids)) == len(ids)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_folder_keeps_it_all(name, tmp_path):
    study = ibfu_sweep.load_study(REFERENCE / name)
    problem, settings = study.problem, study.settings()
    write_data(tmp_path / "data.npz", problem)
    stored = read_problem(tmp_path / "data.npz", describe(problem))
    assert (stored.hashes, stored.specimen_column) == (problem.hashes, problem.specimen_column)
    runs = runs_table([{"run_id": "r"} | settings.columns(problem)]).to_pandas()
    assert Settings.from_columns(runs.iloc[0], problem) == settings


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("specimens", "Specimens: 6, by bar"),
        ("specimens", "in gain, rate, with an sd of about 0.03"),
        ("outliers", "Student's t with 4 degrees"),
        ("run-outs", "of 30 values of life, 7 above"),
        ("wandering", "correlated along hours"),
    ],
)
def test_it_is_described(name, said):
    study = ibfu_sweep.load_study(REFERENCE / name)
    assert said in "\n".join(assumption_lines(study.problem, study.settings()))


def test_the_hyperpriors_are_swept_pooled_and_searched():
    grid = {key: [0.1, 0.2] for key in LABORATORY}
    sections = {"sweep": {"grid": grid, "strategy": "pooled"}, "optimize": {"space": grid}}
    study = study_of(tensile(), sections=ALONG | sections, specimen="bar")
    runs = grid_runs(study)
    assert swept(pd.DataFrame([run.columns(study.problem) for run in runs])) == list(LABORATORY)
    assert sum(len(block.runs) for block in blocks(study, runs, set(runs))) == 16
    winner = dict.fromkeys(LABORATORY, 0.2)
    best = tomllib.loads(as_study_file(study, winner))
    again = study_of(tensile(), sections={k: best[k] for k in ("model", "prior")}, specimen="bar")
    assert again.settings() == study.settings(winner)
    assert Space.of(study).settings(winner).noise_length_spread == 0.2
    with pytest.raises(InputError, match=r"scatter_sigma would change nothing.*problem\.specimen"):
        grid_runs(study_of(tensile(), sections=ALONG | sections))


@pytest.mark.parametrize(
    "cv", [CvSection(), CvSection(scheme="loo"), CvSection(by=["bar"]), outer_holdout(0.2)]
)
def test_folds_hold_out_whole_specimens(cv):
    problem = study_of(tensile(), specimen="bar").problem
    for rows in split(problem, cv):
        assert (len(rows), np.ptp(problem.observations.specimen[rows])) == (6, 0)


@pytest.mark.parametrize("cv", [CvSection(by=["strain"]), CvSection(scheme="block")])
def test_folds_may_cut_across_specimens(cv):
    problem = study_of(tensile(), specimen="bar").problem
    assert {len(set(problem.observations.specimen[rows])) for rows in split(problem, cv)} == {4}
