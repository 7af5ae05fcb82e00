"""What `init` makes of a laboratory's tables."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import ibfu_sweep
from ibfu_sweep.cli.app import app
from ibfu_sweep.study.study import load_outline
from tests.support import everyday
from tests.support.laboratory import fatigue, tensile

TESTS = Path(__file__).parents[1]
LIVES, STOPPED = fatigue()


class Started:
    """The study that `init` writes, and the observations as that reads them."""

    def __init__(self, folder, observations, simulations=None, **flags):
        tables = {"observations": observations, "simulations": simulations}
        for role, table in tables.items():
            if isinstance(table, pd.DataFrame):
                table.to_csv(folder / f"{role}.csv", index=False)
                tables[role] = folder / f"{role}.csv"
        made = ibfu_sweep.init(folder / "new", **tables, **flags)
        self.said, content = "\n".join(made.description), tomllib.loads(made.path.read_text())
        self.specimen = content["problem"].get("specimen")
        self.along = content["model"].get("noise_along")
        self.problem = load_outline(made.path, {"problem.simulator": None}).problem
        self.roles = [*self.problem.inputs.names, "->", *(o.name for o in self.problem.outputs)]
        sides = self.problem.observations.censored
        self.sides = None if sides is None else sides.tolist()


def runs(**more):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"strain": rng.uniform(0, 0.31, 40), "gain": rng.uniform(200, 400, 40)})
    return table.assign(**more, stress=250 + table["gain"] * (1 - np.exp(-11 * table["strain"])))


@pytest.mark.parametrize("simulations", [None, runs()], ids=["function", "table"])
@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("bar", ["S1", "S2", "S3"]),
        ("bar", [1, 2, 3]),
        ("Specimen ID", [1041, 77, 5003]),
        ("coupon", ["left", "middle", "right"]),
        ("run", [1, 2, 3]),
        ("Kennung", ["Z-01", "Z-02", "Z-03"]),
        ("g", range(1, 9)),
    ],
)
def test_a_label_is_the_specimen(column, labels, simulations, tmp_path):
    made = Started(tmp_path, tensile(labels, column=column), simulations)
    assert (made.specimen, made.roles) == (column, ["strain", "->", "stress"])
    assert f"Specimens: {len(labels)}, labelled by {column}" in made.said


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("temperature", [300, 400, 500]),
        ("T", [1, 2, 3, 4, 5]),
        ("bar", [1, 5, 20]),
        ("alloy", ["A1", "A2", "A3"]),
        ("metal", ["S235", "S355", "S460"]),
        ("g", [1, 2, 3, 4, 5]),
    ],
)
def test_a_condition_is_an_input(column, values, tmp_path):
    table = tensile(values, column=column)
    table["stress"] += 15 * (table.index // 6)
    made = Started(tmp_path, table)
    assert (made.specimen, made.roles) == (None, [column, "strain", "->", "stress"])


def test_a_category_of_the_simulations_is_an_input(tmp_path):
    made = Started(tmp_path, tensile(["A", "B"], column="sample"), runs(sample=["A", "B"] * 20))
    assert (made.specimen, made.roles) == (None, ["sample", "strain", "->", "stress"])


def test_replicate_groups_and_repeats_of_each_condition(tmp_path):
    table = tensile(range(6), column="specimen").assign(strain=lambda t: t.index // 12)
    assert Started(tmp_path, table).specimen == "specimen"
    (other := tmp_path / "other").mkdir()
    table = tensile([1, 2, 3] * 2, column="rep")
    table.insert(0, "T", [300] * 18 + [400] * 18)
    made = Started(other, table)
    assert (made.specimen, len(made.problem.specimens)) == ("curve", 6)


@pytest.mark.parametrize(
    ("column", "stopped", "broken"),
    [
        ("runout", True, False),
        ("Run-out?", "yes", "no"),
        ("runout", "x", ""),
        ("censored", 1, 0),
        ("failed", 0, 1),
        ("failed", "", "x"),
        ("broke", "no", "yes"),
        ("is_broken", False, True),
        ("remark", "suspended", "failed"),
        ("remark", "runout", "at the grip"),
        ("status", "S", "F"),
        ("status", 0, 1),
        ("flag", 1, 0),
    ],
)
def test_run_outs_are_found_in_either_sense(column, stopped, broken, tmp_path):
    table = LIVES.assign(**{column: np.where(STOPPED, stopped, broken)})
    table.insert(0, "specimen", range(1, 21))
    made = Started(tmp_path, table)
    assert (made.roles, made.specimen) == (["load", "->", "life"], None)
    assert made.sides == STOPPED.astype(int).tolist()
    assert f"Censored: {STOPPED.sum()} of 20" in made.said


@pytest.mark.parametrize("marks", [[0, 1], ["left", "right"]])
def test_other_columns_of_two_values_are_inputs(marks, tmp_path):
    made = Started(tmp_path, LIVES.assign(side=marks * 10)[["side", "load", "life"]])
    assert (made.roles, made.sides) == (["side", "load", "->", "life"], None)


def test_of_several_outputs_the_life_is_cut_short(tmp_path):
    table = LIVES.assign(heat=np.arange(20) + 0.5, runout=STOPPED)
    made = Started(tmp_path, table, outputs=["life", "heat"])
    assert made.sides == [*STOPPED.astype(int), *[0] * 20]


def test_a_column_with_limits_is_the_output(tmp_path):
    life = np.where(STOPPED, ">1e6", LIVES["life"].astype(str))
    made = Started(tmp_path, LIVES.assign(life=life)[["life", "load"]])
    assert (made.roles, made.sides) == (["load", "->", "life"], STOPPED.astype(int).tolist())
    assert "by the signs in life" in made.said
    with pytest.raises(ibfu_sweep.InputError, match="Write the limit"):
        Started(tmp_path, TESTS / "study/cases/below-detection/obs_word.csv")


@pytest.mark.parametrize(
    ("points", "memory", "along"), [(200, 0.9, "strain"), (200, 0, "strain"), (20, 0.9, None)]
)
def test_dense_curves_whose_errors_run_together(points, memory, along, tmp_path):
    made = Started(tmp_path, tensile(points=points, memory=memory, rate=2))
    assert (made.along, len(made.problem.observations.y)) == (along, 4 * points)
    assert ("Dense curves" in made.said) == bool(along)


@pytest.mark.parametrize(("memory", "along"), [(0.9, "strain"), (0, None)])
def test_a_lone_dense_curve_gets_the_key_only_if_its_errors_run_together(memory, along, tmp_path):
    table = tensile(["S1"], points=200, memory=memory, rate=2).drop(columns="bar")
    assert Started(tmp_path, table).along == along


def test_unlabelled_dense_curves_are_specimens(tmp_path):
    table = tensile(points=100, memory=0.9)
    table["strain"] += np.random.default_rng(0).normal(0, 0.002, len(table))
    made = Started(tmp_path, table.drop(columns="bar"))
    assert (made.specimen, made.along) == ("curve", "strain")
    assert np.bincount(made.problem.observations.specimen).tolist() == [100] * 4


@pytest.mark.parametrize("given", ["list", "folder", "pattern"])
def test_a_file_for_each_curve(given, tmp_path):
    (folder := tmp_path / "raw").mkdir()
    names = ("bar1", "bar2", "bar10")
    for name, rows in tensile(names, 80, 0.9).groupby("bar"):
        rows.drop(columns="bar").to_csv(folder / f"{name}.csv", index=False)
    ways = {"list": [folder / f"{k}.csv" for k in names], "folder": folder}
    made = Started(tmp_path, ways.get(given, folder / "bar*.csv"), runs())
    assert (made.specimen, made.along, made.problem.specimens) == ("file", "strain", names)


def test_files_with_headers_of_their_own_are_read_by_position(tmp_path):
    for name, rows in tensile().groupby("bar"):
        rows.to_csv(
            tmp_path / f"{name}.csv", columns=["strain", "stress"], header=["e", name], index=False
        )
    made = Started(tmp_path, tmp_path / "S*.csv")
    assert (made.roles, len(made.problem.specimens)) == (["x", "->", "y"], 4)
    assert "share no header" in made.said
    tensile().to_csv(tmp_path / "S5.csv", index=False)
    with pytest.raises(ibfu_sweep.InputError, match=r"S5\.csv has other columns"):
        Started(tmp_path, tmp_path / "S*.csv")


def test_a_named_row_for_each_curve(tmp_path):
    wide = tensile().round(3).pivot_table("stress", "bar", "strain").add_prefix("stress_")
    made = Started(tmp_path, wide.reset_index(), inputs=["strain"])
    assert made.problem.specimens == ("S1", "S2", "S3", "S4")


def test_the_user_s_word_holds(tmp_path):
    table = LIVES.assign(oven=["p", "q"] * 10, code=np.where(STOPPED, 7, [3, 4] * 10))
    table.to_csv(tmp_path / "a.csv", index=False)
    flags = ["--observations", str(tmp_path / "a.csv"), "--specimen", "oven"]
    done = CliRunner().invoke(app, ["init", str(tmp_path / "a"), *flags, "--censored", "code=7"])
    assert "Specimens: 2, labelled by oven" in done.output
    assert "where code is 7" in done.output
    with pytest.raises(ibfu_sweep.InputError, match="--censored 'code=7'"):
        Started(tmp_path, table, censored="code")
    with pytest.raises(ibfu_sweep.InputError, match="no column 'ovn'"):
        Started(tmp_path, table, specimen="ovn")
    made = Started(tmp_path, tensile(), specimen="")
    assert (made.specimen, made.roles) == (None, ["strain", "->", "stress"])


@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("specimens", ("bar", None, False)),
        ("run-outs", (None, None, True)),
        ("outliers", (None, None, False)),
        ("wandering", (None, "hours", False)),
    ],
)
def test_the_reference_tables(name, found, tmp_path):
    made = Started(tmp_path, TESTS / "reference" / name / "observations.csv")
    assert (made.specimen, made.along, bool(made.sides)) == found


def test_copies_are_named(tmp_path):
    made = Started(tmp_path, TESTS / "study/cases/pasted-twice/obs.csv")
    assert "exact copies" in made.said
    assert made.specimen is None


@pytest.mark.parametrize("name", everyday.PROBLEMS)
def test_an_everyday_problem_gets_none_of_it(name, tmp_path):
    folder = everyday.write(name, tmp_path, 0)
    made = Started(tmp_path, folder / "observations.csv", folder / "simulations.csv")
    assert (made.specimen, made.along, made.sides) == (None, None, None)
    assert not any(word in made.said for word in ("copies", "floor", "ceiling of", "Unused"))
