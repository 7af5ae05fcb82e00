"""Loops, logs of several tables, a file for each run, spare channels, zeros, complex values."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ibfu_sweep
from ibfu_sweep import InputError
from ibfu_sweep.store.exports import csv_text, write_table
from ibfu_sweep.tables.reading import read_table
from tests.support.programs import Scripted

CASES = Path(__file__).with_name("cases")
QUIET = {"cluster": "serial", "progress": False}
UP, DOWN = np.linspace(0, 4, 9), np.linspace(4, 0, 9)[1:]


def copied(name, tmp_path):
    return Path(shutil.copytree(CASES / name, tmp_path / name))


def started(folder, observations="obs.csv", **more):
    given = {k: folder / v if k in ("simulations", "curves") else v for k, v in more.items()}
    return ibfu_sweep.init(folder / "new", observations=folder / observations, **given)


def assert_found(study, out, **truths):
    results = ibfu_sweep.fit(ibfu_sweep.load_study(study, {"sampler.min_ess": 150}), out, **QUIET)
    assert results.runs["converged"].all()
    for name, truth in truths.items():
        own = results.fields[results.fields["field"] == name]
        assert abs(own["mean"].mean() - truth) < 3 * own["sd"].mean() < truth / 2, name
    return results


def problem_of(observed, runs, inputs=("travel",), **keys):
    names = {"inputs": list(inputs) if isinstance(inputs, tuple) else inputs, "output": "force"}
    tables = {"observations": observed, "simulations": runs, "parameters": ["k"]}
    return ibfu_sweep.load_study({"problem": tables | names | keys}).problem


def loop(travel, k=25.0):
    """It is 3 lower on the way back."""
    falling = np.r_[False, np.diff(travel) < 0]
    return pd.DataFrame({"k": k, "travel": travel, "force": k * travel - 3 * falling})


def loops(travel):
    return pd.concat([loop(travel, k) for k in np.linspace(20, 30, 6)], ignore_index=True)


def test_a_loops_branches_are_told_apart(tmp_path):
    new = started(copied("load-unload-loop", tmp_path), simulations="runs.csv")
    assert 'direction = { direction_of = "travel" }' in new.path.read_text()
    results = assert_found(new.path, tmp_path / "out", k=25, c=14)
    assert 0.3 < results.runs["noise_sd"][0] < 0.8 and not results.warnings
    at = pd.DataFrame({"travel": 2.0, "direction": ["rising", "falling"]})
    rising, falling = ibfu_sweep.predict(results, at).query("kind == 'y'")["mean"]
    assert rising - falling == pytest.approx(27.5, abs=1.5)
    assert list(ibfu_sweep.design(new.path, 3)) == ["k", "c"]


def test_a_study_that_does_not_mention_them_gets_cycles_too():
    travel = np.r_[UP, DOWN, UP[1:], DOWN]
    problem = problem_of(loop(travel[1:]).drop(columns="k"), loops(travel))
    assert problem.inputs.names == ("travel", "direction", "cycle") and "loops" in problem.notes[-1]
    assert (
        problem.observations.x[:, 1:].tolist()
        == np.repeat([[0, 1], [1, 1], [0, 2], [1, 2]], 8, 0).tolist()
    )
    assert len(problem.runs[0].y) >= 6 * 4


def test_branches_that_turn_at_different_places_lose_no_row():
    travel = np.r_[UP, DOWN[:4], np.linspace(2.5, 6, 8), np.linspace(5.5, 0, 12)]
    problem = problem_of(loop(travel).drop(columns="k"), loops(travel))
    assert problem.runs[0].y.size >= 6 * len(travel) and len(problem.notes) == 1


def test_the_order_of_the_observations_matters_and_a_column_overrules_it():
    observed, runs = loop(np.r_[UP, DOWN]).drop(columns="k"), loops(np.r_[UP, DOWN])
    ordered = problem_of(observed.sort_values("travel"), runs)
    assert any("every row is taken for rising" in note for note in ordered.notes)
    shuffled = observed.iloc[[3, 15, 7, 1, 9, 14, 5, 0, 10, 2, 11, 16, 6, 13, 8, 4, 12]]
    with pytest.raises(InputError, match="order of the test"):
        problem_of(shuffled, runs)
    marked = shuffled.assign(direction=np.where(shuffled.index > 8, "falling", "rising"))
    assert problem_of(marked, runs).observations.x[:, 1].tolist() == list(shuffled.index > 8)


def test_what_is_no_loop_is_left_alone_but_an_average_is_never_silent(seed):
    observed, once = loop(UP).drop(columns="k"), loops(UP)
    curves = {"travel": {"curve": True}}
    for runs in (once.sample(frac=1, random_state=seed), pd.concat([once, once])):
        problem = problem_of(observed, runs, curves)
        assert problem.inputs.names == ("travel",) and not problem.notes
    twice = problem_of(observed, pd.concat([once, once.assign(force=once["force"] + 1)]), curves)
    assert twice.inputs.names == ("travel",) and "averaged 108 rows" in twice.notes[0]


def test_a_measured_loop_with_a_function(tmp_path):
    folder = copied("load-unload-loop", tmp_path)
    new = started(folder, best={"k": 22, "c": 12})
    body = "return theta[:, 0] * x[:, 0] + theta[:, 1] * (1 - 2 * x[:, 1])"
    (new.path.parent / "model.py").write_text(f"def eta(x, theta):\n    {body}\n")
    study = ibfu_sweep.load_study(new.path)
    assert (
        study.best == (22, 12)
        and study.problem.observations.x[:, 1].tolist() == [0] * 10 + [1] * 10
    )
    section = {"observations": folder / "obs.csv", "inputs": ["travel"], "output": "force"}
    section |= {"parameters": {"k": {"range": [1, 50]}}, "simulator": lambda x, t: (x * t)[:, 0]}
    assert "is a loop" in ibfu_sweep.load_study({"problem": section}).problem.notes[0]


@pytest.mark.slow
def test_a_program_that_writes_loops(tmp_path):
    study = Scripted(tmp_path)
    (tmp_path / "deck.tpl").write_text(
        '#!/bin/sh\nawk \'BEGIN { print "x y"; for (i = 0; i <= 12; i++) {\n'
        "  back = i > 6 ? -1 : 1; x = 1 - back * (6 - i) / 6\n"
        "  print x, {{ a }} * x + {{ b }} * x * (1 - x) * back } }' >out.txt\n"
    )
    x = np.r_[np.linspace(0.1, 1, 5), np.linspace(0.8, 0.1, 5)]
    y = 1.2 * x + 0.8 * x * (1 - x) * np.repeat([1, -1], 5) + 0.003 * np.sin(7 * np.arange(10))
    pd.DataFrame({"x": x, "y": y}).to_csv(tmp_path / "observations.csv", index=False)
    loaded = ibfu_sweep.load_study(study, {"problem.inputs.x.curve": True})
    assert ibfu_sweep.simulate(loaded, 14, study.out, rounds=2, **QUIET).complete
    means = ibfu_sweep.fit(loaded, study.out, **QUIET).fields.groupby("field")["mean"].mean()
    assert np.allclose(means[["a", "b"]], [1.2, 0.8], atol=0.1)


def test_a_curve_runs_along_the_input_that_changes_it():
    grid = pd.MultiIndex.from_product([np.linspace(20, 30, 6), range(12), UP])
    runs = grid.to_frame(index=False, name=["k", "sensor", "travel"]).eval("force = k * travel")
    both = {name: {"curve": True} for name in ("sensor", "travel")}
    assert problem_of(runs[:20].drop(columns="k"), runs, both).runs[0].axis == 1


@pytest.mark.parametrize("name", ["md.log", "md_short.log"])
def test_a_logs_tables_are_stacked(tmp_path, name):
    study = copied("several-blocks", tmp_path) / "study.toml"
    study.write_text(study.read_text().replace("md.log", name))
    results = assert_found(study, tmp_path / "out", E=117.7)
    assert ibfu_sweep.load_study(study).problem.observations.y.size == 44
    assert "2 tables" in results.warnings[0]


@pytest.mark.parametrize("mark", ["", "# "])
def test_columns_go_by_their_names_and_other_tables_are_named(tmp_path, mark):
    blocks = ["x y\n1 10\n2 20", "y x\n30 3\n40 4", "atom mass\n1 63\n2 63\n3 63"]
    (path := tmp_path / "log").write_text("".join(f"{mark}{each}\n" for each in blocks[:2]))
    assert read_table(path, "").headed_for(["x", "y"]).numbers(["x"]).ravel().tolist() == [
        1,
        2,
        3,
        4,
    ]
    path.write_text("\n\n".join(f"{mark}{each}" for each in blocks))
    table = read_table(path, "").headed_for(["x", "y"])
    assert len(table) == 4 and "(atom, mass), left out" in table.notes[0]


ROWS = st.lists(st.tuples(st.integers(2, 4), st.integers(1, 6)), min_size=1, max_size=4)
BETWEEN = st.sampled_from(["", "\n", "Loop time of 2.1 on 1 procs\n", "# a remark\n", "run 3000\n"])


@settings(max_examples=300, deadline=None)
@given(ROWS, st.data(), st.sampled_from([" ", ",", "\t", ";"]))
def test_no_numeric_row_is_dropped_or_merged_without_a_word(tmp_path_factory, shapes, data, gap):
    """Whatever the blocks, each row is read under its own names, or its line is named."""
    lines, truth = [], {}
    for width, count in shapes:
        names = data.draw(st.permutations(["x", "y", "p", "q"][:width]))
        lines += data.draw(BETWEEN).splitlines()
        headed = not truth or data.draw(st.booleans())
        lines += [gap.join(names)] * headed
        for _ in range(count):
            row = {
                name: 10 * len(lines) + 0.5 + (k * len(lines)) % 7 for k, name in enumerate(names)
            }
            lines.append(gap.join(map(str, row.values())))
            truth[len(lines)] = row if headed else None
    (path := tmp_path_factory.mktemp("log") / "log").write_text("\n".join(lines))
    try:
        table = read_table(path, "observations").headed_for(["x", "y"])
        values, kept, notes = table.complete_rows(["x", "y"])
    except InputError:
        return
    read = {
        int(table.columns[0].places[k].split()[-1]): v for k, v in zip(kept, values, strict=True)
    }
    said = " ".join(notes).replace(str(path), "")
    named = {
        k
        for a, b in re.findall(r"(\d+)(?: to (\d+))?", said)
        for k in range(int(a), int(b or a) + 1)
    }
    assert truth.keys() - read.keys() <= named or "..." in said
    assert all(list(read[k]) == [v["x"], v["y"]] for k, v in truth.items() if v and k in read)


@pytest.mark.parametrize("curves", ["results", "results/run_*.out"])
def test_a_file_for_each_run(tmp_path, curves):
    folder = copied("file-per-run", tmp_path)
    (folder / "results" / "run_007.out").unlink()
    new = started(folder, simulations="design.txt", curves=curves)
    assert any("no file for run 7 at line 8" in line for line in new.description)
    assert_found(new.path, tmp_path / "out", a=2.41, k=0.79)


def test_files_are_matched_by_number_and_never_by_a_guess(tmp_path):
    design = pd.DataFrame({"run": [12, 3, 7, 100, 41], "k": [20.0, 22, 24, 26, 28]})
    for run, k in design.itertuples(index=False):
        (tmp_path / f"v2/case{run}").mkdir(parents=True)
        loop(UP, k).drop(columns="k").to_csv(tmp_path / f"v2/case{run}/out1.csv", index=False)
    observed, filed = loop(UP).drop(columns="k"), {"force": {"simulated_curves": str(tmp_path)}}
    runs = problem_of(observed, design, outputs=filed).runs[0]
    assert np.allclose(runs.y[:, -1], 4 * runs.theta[:, 0]) and len(runs.y) == 5
    with pytest.raises(InputError, match="Add a column `run`"):
        problem_of(observed, design[["k"]], outputs=filed)
    (tmp_path / "v2/case3/out1.csv").write_text("")
    assert "case3/out1.csv is empty" in problem_of(observed, design, outputs=filed).notes[0]


@pytest.mark.parametrize("named", [{"inputs": ["travel"], "outputs": ["force"]}, {}])
def test_spare_channels_are_no_output(tmp_path, named):
    folder = copied("numbered-spare-columns", tmp_path)
    new = started(folder, best={"k": 40}, **named)
    shutil.copy(folder / "model.py", new.path.parent)
    assert new.description[1:3] == ["  Inputs: travel", "  Output: force"]
    if named:
        assert_found(new.path, tmp_path / "out", k=41.8)


def test_numbered_columns_that_the_user_names_are_outputs(tmp_path):
    columns = {f"V4s{k}": np.sin(k + UP) for k in range(103, 108)}
    pd.DataFrame({"load": UP, **columns}).to_csv(tmp_path / "obs.csv", index=False)
    new = started(tmp_path, inputs=["load"], outputs=["V4s104", "V4s105"])
    assert new.description[2] == "  Outputs: V4s104, V4s105"


def test_a_value_that_is_0_in_every_run_is_true(tmp_path):
    folder = copied("true-zero-start", tmp_path)
    results = assert_found(
        started(folder, simulations="runs.csv").path, tmp_path / "out", a=85, k=0.008
    )
    assert not results.warnings
    runs = pd.read_csv(folder / "runs.csv")
    runs.loc[runs["a"] == runs["a"][40], "level"] = 0
    runs.to_csv(folder / "runs.csv", index=False)
    assert "failed run" in ibfu_sweep.load_study(folder / "new").problem.notes[0]


@pytest.mark.parametrize("cell", ["(2-1.5j)", "2-1.5i", "2 - 1.5i", '"(2.0D0,-1.5)"', "2-15e-1j"])
def test_a_complex_value_is_called_so_and_has_two_parts(tmp_path, cell):
    (path := tmp_path / "z.csv").write_text("f,Z\n" + "".join(f"{k},{cell}\n" for k in range(6)))
    with pytest.raises(InputError, match=r"complex number\. Its two parts can be two outputs"):
        ibfu_sweep.init(tmp_path / "a", observations=path)
    parts = ["Z.real", "Z.imag"]
    assert read_table(path, "").headed_for(parts).numbers(parts)[0].tolist() == [2, -1.5]
    assert (
        "Z.real, Z.imag"
        in ibfu_sweep.init(tmp_path / "b", observations=path, outputs=parts).description[2]
    )


def test_our_csv_holds_no_formula_and_reads_back_as_it_was(tmp_path):
    texts = ["=1+1", "@SUM(1)", "+A1", "-cmd|x", "'=kept", "'tis", "plain"]
    table = pd.DataFrame({"=name": texts, "value": -np.arange(1.0, 8)})
    cells = re.split("[,\n]", csv_text(table))
    assert not [cell for cell in cells if re.match(r"[=@+]|-\D", cell)] and "-1.0" in cells
    write_table(tmp_path / "a.csv", table)
    assert read_table(tmp_path / "a.csv", "").column("=name").texts() == texts


def test_best_estimates_are_checked(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'k'"):
        started(copied("true-zero-start", tmp_path), simulations="runs.csv", best={"K": 1})
