"""The forms that curves come in, and input that must be refused."""

import re

import numpy as np
import pandas as pd
import pytest
import tomli_w

import ibfu_sweep
from ibfu_sweep.scoring.folds import split
from ibfu_sweep.study.schema import CvSection
from tests.support import shapes
from tests.support.studies import command

GRID = np.array([0, 0.2, 0.5, 1, 1.5, 2.0])
DESIGN = pd.DataFrame(
    np.random.default_rng(0).random((12, 3)).round(4) + 1, columns=["load", "a", "k"]
)
SEEN = pd.DataFrame({"load": [1.2, 1.7]})
BASE = {"inputs": ["t", "load"], "parameters": ["a", "k"]}


def curves(table, grid=GRID):
    a, k = table.get("a", pd.Series(1.5, table.index)), table.get("k", pd.Series(1.4, table.index))
    return ((a * table["load"]).to_numpy()[:, None] * np.exp(-np.outer(k, grid))).round(8)


def long(table, grid=GRID):
    rows = table.loc[table.index.repeat(len(grid))].reset_index(drop=True)
    return rows.assign(t=np.tile(grid, len(table)), y=curves(table, grid).ravel())


def wide(table, pattern, grid=GRID):
    return table.assign(
        **{pattern.format(f"{t:g}"): y for t, y in zip(grid, curves(table, grid).T, strict=True)}
    )


def saved(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return {name: str(folder / f"{name}.csv") for name in tables}


def load(**problem):
    return ibfu_sweep.load_study({"problem": problem}).problem


def forms(folder):
    """The same curves, as `load_study` and as `init` are given them."""
    seen = long(SEEN, np.array([0.1, 0.7, 1.9]))
    by_run = pd.DataFrame(curves(DESIGN).T).add_prefix("run ").assign(t=GRID).set_index("t")
    files = saved(folder, seen=seen, design=DESIGN, by_run=by_run.reset_index())
    files |= saved(folder, long=long(DESIGN).sample(frac=1, random_state=0))
    files |= saved(folder, named=wide(DESIGN, "y(t={})"), bare=wide(DESIGN, "{}"))
    return files["seen"], {
        "long": (files["long"], {}),
        "named": (files["named"], {"columns": "y(t={t})"}),
        "bare": (files["bare"], {"columns": "{t}"}),
        "by run": (files["design"], {"simulated_curves": files["by_run"], "along": "t"}),
    }


@pytest.mark.parametrize("form", ["long", "named", "bare", "by run"])
def test_every_form_gives_the_same_curves(form, tmp_path):
    seen, every = forms(tmp_path)
    table, options = every[form]
    given = BASE | {"inputs": {"t": {"curve": True}, "load": {}}, "outputs": {"y": options}}
    more = {"curves": options["simulated_curves"]} if form == "by run" else {}
    started = ibfu_sweep.init(tmp_path / "new", observations=seen, simulations=table, **more)
    for problem in (
        load(observations=seen, simulations=table, **given),
        ibfu_sweep.load_study(started.path).problem,
    ):
        (runs,) = problem.runs
        assert (problem.inputs.names[runs.axis], problem.parameters.names) == ("t", ("a", "k"))
        assert runs.grid.tolist() == GRID.tolist() and problem.notes == ()
        assert np.array_equal(runs.y, curves(DESIGN.sort_values("load")))


def test_observed_curves_in_every_form(tmp_path):
    grid = np.array([0.1, 0.7, 1.9])
    files = saved(tmp_path, by_run=pd.DataFrame(np.c_[grid, curves(SEEN, grid).T]).add_prefix("c"))
    errors = wide(SEEN, "y_{}", grid).assign(**{f"sd_{t}": t / 10 for t in grid})
    for table, options in [
        (long(SEEN, grid).assign(sd=lambda rows: rows["t"] / 10), {"noise_sd": "sd"}),
        (errors, {"noise_sd": "sd_{t}"}),
        (SEEN, {"observed_curves": files["by_run"]}),
    ]:
        outputs = {"y": options | {"columns": "y_{t}"}}
        seen = load(
            observations=table, simulations=wide(DESIGN, "y_{}"), outputs=outputs, **BASE
        ).observations
        assert seen.y.tolist() == curves(SEEN, grid).ravel().tolist()
        assert seen.x.tolist() == long(SEEN, grid)[["t", "load"]].to_numpy().tolist()
        assert "noise_sd" not in options or np.allclose(seen.noise_sd, seen.x[:, 0] / 10)


def test_runs_on_grids_of_their_own_and_one_that_stops_short():
    rng = np.random.default_rng(0)
    grids = [np.r_[0, np.sort(2 * rng.random(60)), 2] for _ in range(11)] + [GRID[:3]]
    table = pd.concat(long(DESIGN[k : k + 1], grid) for k, grid in enumerate(grids))
    given = BASE | {"inputs": {"t": {"curve": True}, "load": {}}, "output": "y"}
    problem = load(observations=long(SEEN), simulations=table, **given)
    assert "left out 1 of 12 runs" in problem.notes[0]
    expected = curves(DESIGN[:11].sort_values("load"), problem.runs[0].grid)
    tables = [rows for _, rows in table.groupby("load") if rows["t"].max() == 2]
    straight = [np.interp(problem.runs[0].grid, rows["t"], rows["y"]) for rows in tables]
    assert np.abs(problem.runs[0].y - expected).max() < np.abs(straight - expected).max() / 2


def test_a_long_table_of_one_output_keeps_its_emulator_unless_it_asks():
    table = long(DESIGN, np.linspace(0, 2, 100))
    problem = load(observations=long(SEEN), simulations=table, output="y", **BASE)
    assert problem.runs[0].grid is None and "curve = true" in problem.notes[0]


@pytest.mark.parametrize("order", [1, -1])
def test_a_peak_beside_a_curve(order, tmp_path):
    runs = wide(DESIGN, "y_{}").assign(peak=DESIGN["a"] * DESIGN["load"] + DESIGN["k"])
    seen = wide(SEEN, "y_{}").assign(peak=1.5 * SEEN["load"] + 1.4)
    files = saved(tmp_path, observations=seen, simulations=runs)
    started = ibfu_sweep.init(tmp_path, **files, outputs=["y", "peak"])
    outputs = dict([("y", {"columns": "y_{t}"}), ("peak", {})][::order])
    assert {each.name for each in ibfu_sweep.load_study(started.path).problem.outputs} == {*outputs}
    study = ibfu_sweep.load_study(started.path, {"sampler.min_ess": 50, "problem.outputs": outputs})
    results = ibfu_sweep.fit(study, tmp_path / "out", cluster="serial")
    at = pd.DataFrame({"load": 1.5, "t": [0.0, 1.0, 2.5]})
    assert ibfu_sweep.predict(results, at).query("field == 'a'")["mean"].nunique() == 3
    y = ibfu_sweep.predict(results, at).query("kind == 'y'").set_index(["output", "x_t"])["mean"]
    assert np.allclose(y["peak"], 1.5 * 1.5 + 1.4, atol=0.15) and np.ptp(y["peak"]) < 1e-6
    assert y["y"][0] == pytest.approx(1.5 * 1.5, abs=0.1) and np.isnan(y["y"][2.5])


def test_a_file_for_each_curve_and_a_part_of_each(tmp_path):
    files = saved(tmp_path, **{f"test{k}": long(SEEN[k : k + 1])[["t", "y"]] for k in (0, 1)})
    parts = [
        {"file": path, "load": at} for path, at in zip(files.values(), SEEN["load"], strict=True)
    ]
    inputs = {"t": {"curve": True, "use": [0.1, 9], "every": 2}, "load": {}}
    problem = load(
        observations=parts, simulations=long(DESIGN), output="y", **BASE | {"inputs": inputs}
    )
    assert problem.observations.x.tolist() == [[t, at] for at in (1.2, 1.7) for t in (0.2, 1, 2)]
    folds = split(problem, CvSection(scheme="loo", by=["curve"]))
    assert [rows.tolist() for rows in folds] == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize("options", [{}, {"index": False}, {"index": False, "header": False}])
def test_a_covariance_as_pandas_and_numpy_write_it(options, tmp_path):
    problem = shapes.correlated(shapes.problem(["t"], 2))
    problem["noise_covariance"].to_csv(tmp_path / "errors.csv", **options)
    found = load(**problem | {"noise_covariance": str(tmp_path / "errors.csv")}).observations
    assert np.allclose(found.covariance, problem["noise_covariance"])


def test_a_covariance_may_have_rows_for_the_empty_cells_too():
    problem, whole = shapes.correlated(shapes.problem(["t"], 2)), np.diag(np.arange(1.0, 19))
    found = load(**problem | {"noise_covariance": whole}).observations
    assert np.allclose(found.noise_sd**2, np.delete(np.arange(1.0, 19), [1, 13, 14]))


TWO = shapes.emulated(shapes.problem(["t", "alloy"], 2, known=False))
CURVED = BASE | {"simulations": wide(DESIGN, "y_{}"), "outputs": {"y": {"columns": "y_{t}"}}}
REFUSED = {
    "has no column 'gap'": TWO | {"simulations": TWO["simulations"].drop(columns="gap")},
    "has no column 'force'": TWO | {"observations": TWO["observations"].drop(columns="force")},
    "alloy = 'Al 5083', but no run has that level": TWO
    | {"simulations": TWO["simulations"].query("alloy != 'Al 5083'")},
    "alloy = 'lead', but no run": TWO
    | {"observations": TWO["observations"].assign(alloy="lead"), "inputs": ["t", "alloy"]},
    "'stel' is not a level of alloy. Did you mean 'steel'?": TWO
    | {"observations": TWO["observations"].assign(alloy="stel")},
    "observed at t = 2.5, but its curves were simulated only from 0 to 2": CURVED
    | {"observations": long(SEEN, np.array([1, 2.5]))},
    "holds times of day": TWO
    | {key: TWO[key].assign(alloy="12:30") for key in ("observations", "simulations")}
    | {"inputs": ["t", "alloy"]},
    "none like 'y_{t}'": CURVED | {"observations": SEEN.assign(t=1, z=1)},
    "is 3 by 3, but problem.noise_covariance needs a row and a column for each of the 15": TWO
    | {"noise_covariance": pd.DataFrame(np.eye(3))},
    "not positive definite": TWO | {"noise_covariance": pd.DataFrame(2 - np.eye(15))},
    "not symmetric": TWO | {"noise_covariance": pd.DataFrame(np.tri(15))},
    "not both": TWO | {"noise_covariance": pd.DataFrame(np.eye(15)), "noise_sd": 0.1},
    "t has log = true, so it must be above 0": TWO | {"inputs": {"t": {"log": True}, "alloy": {}}},
    "write inputs = []": {key: value for key, value in TWO.items() if key != "inputs"},
    "must return the 2 outputs": shapes.problem(["t"], 2)
    | {"simulator": shapes.Simulator(["t"], 3)},
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_names_its_cause_and_writes_nothing(message, tmp_path):
    with pytest.raises(ibfu_sweep.InputError, match=re.escape(message)):
        ibfu_sweep.fit({"problem": REFUSED[message]}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_exits_2(tmp_path):
    problem = {k: v for k, v in REFUSED["not positive definite"].items() if v is not None}
    problem |= saved(tmp_path, **{k: v for k, v in problem.items() if isinstance(v, pd.DataFrame)})
    (tmp_path / "study.toml").write_text(tomli_w.dumps({"problem": problem}))
    done = command("fit", tmp_path, "--out", tmp_path / "out")
    assert done.returncode == 2 and "noise_covariance.csv is not positive definite" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("inputs", [[], ["t"], ["alloy", "t"]])
def test_init_tells_outputs_from_inputs_in_any_order(inputs, tmp_path):
    given = shapes.emulated(shapes.problem(inputs, 3))
    files = saved(
        tmp_path, observations=given["observations"].iloc[:, ::-1], simulations=given["simulations"]
    )
    problem = ibfu_sweep.load_study(ibfu_sweep.init(tmp_path, **files).path).problem
    assert (list(problem.inputs.names), problem.parameters.names) == (inputs, ("a", "b"))
    assert [each.name for each in problem.outputs] == ["force", "gap", "tilt"]


def test_init_says_when_it_cannot_tell_and_takes_the_answer(tmp_path):
    given = shapes.emulated(shapes.problem(["t"], 2), runs=5)
    files = saved(tmp_path, observations=given["observations"], simulations=given["simulations"])
    assert "--outputs." in ibfu_sweep.init(tmp_path / "guessed", **files).description[-2]
    flags = [f"--{role}={path}" for role, path in files.items()]
    done = command("init", tmp_path / "told", *flags, "--outputs", "force, gap")
    assert "Inputs: t\n  Outputs: force, gap\n" in done.stdout
    with pytest.raises(ibfu_sweep.InputError, match="Did you mean 'gap'"):
        ibfu_sweep.init(tmp_path / "wrong", **files, outputs=["gapp"])


def test_a_function_is_not_given_positions_in_silence():
    problem = load(**shapes.problem(["alloy"], 1) | {"inputs": ["alloy"]})
    assert "given 0 for Al 5083, 1 for steel" in problem.notes[0]
    assert load(**shapes.problem(["alloy"], 1)).notes == ()


def test_repeated_curves_in_columns_need_no_other_table(tmp_path):
    files = saved(tmp_path, specimens=pd.DataFrame({"t": GRID, "A": GRID + 1, "B": GRID + 1.1}))
    outputs = {"y": {"observed_curves": files["specimens"]}}
    given = {"simulator": lambda x, theta: theta[:, 0] + x[:, 0], "parameters": shapes.PARAMETERS}
    problem = load(inputs=["t"], outputs=outputs, **given)
    assert problem.observations.y.tolist() == [*(GRID + 1), *(GRID + 1.1)]
    folds = split(problem, CvSection(by=["curve"]))
    assert sorted(rows.tolist() for rows in folds) == [[*range(6)], [*range(6, 12)]]
