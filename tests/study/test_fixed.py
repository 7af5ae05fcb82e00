"""A fixed parameter reaches the simulator, and nothing else."""

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep import InputError, load_study
from ibfu_sweep.search.grid import grid_runs
from ibfu_sweep.store.additions import count_missing
from ibfu_sweep.tasks.models import build_simulator, train_emulators
from tests.support.programs import Scripted
from tests.support.studies import command, observations, study_mapping, write_study

FREE = {"range": [0, 2]}
QUIETLY = {"cluster": "serial", "progress": False}


def runs(c, count=60):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(count), "a": 2 * rng.random(count)})
    table = table.assign(c=rng.permutation(np.resize(c, count)), b=2 * rng.random(count))
    return table.eval("y = a + b * x + sin(c) * x")


def emulated(table, value=0.5, **problem):
    parameters = {"a": FREE, "c": {"fixed": value}, "b": FREE}
    problem = {"simulator": None, "simulations": table, "parameters": parameters} | problem
    return load_study(study_mapping(**problem))


def test_a_function_is_given_every_parameter_in_the_studys_order():
    parameters = {"p": {"fixed": 1}, "a": FREE, "q": {"fixed": 3}, "r": {"fixed": 4}, "b": FREE}
    mapping = study_mapping(
        parameters=parameters | {"s": {"fixed": 6}},
        simulator=lambda x, theta: theta @ 10.0 ** np.arange(5, -1, -1),
    )
    study = load_study(mapping)
    assert study.problem.parameters.names == ("a", "b") and study.best == (1, 1)
    assert study.problem.bounds.shape == (2, 2)
    assert study.problem.function(np.zeros((1, 1)), np.array([[2.0, 5]])).tolist() == [[123456]]


def test_its_column_may_be_absent_or_constant_with_or_without_a_header(tmp_path):
    table = runs(1 / 3).round({"c": 6})
    wanted = emulated(table, 1 / 3).problem
    assert wanted.runs[0].theta.shape == (60, 2) and wanted.runs[0].held is None
    for each in (table, table.drop(columns="c")):
        for header in (True, False):
            each.to_csv(tmp_path / "runs.csv", index=False, header=header)
            assert emulated(tmp_path / "runs.csv", 1 / 3).problem.hashes == wanted.hashes


def test_a_folder_of_tables_and_a_truth_need_no_column_for_it(tmp_path):
    (tmp_path / "modelData").mkdir()
    for name, columns in [("appDomain", "x"), ("thetaVals", "ab"), ("modelPredictions", "y")]:
        runs(0.5)[list(columns)].to_csv(tmp_path / "modelData" / f"{name}.txt", index=False)
    truth = observations()[["x"]].assign(a=1, b=2, delta=0)
    problem = emulated(tmp_path, truth=truth).problem
    assert problem.knowledge.fixed == {"c": 0.5} and problem.truth.theta[0].tolist() == [1, 2]
    assert np.array_equal(problem.runs[0].theta, runs(0.5)[["a", "b"]])


@pytest.mark.parametrize("as_curves", [False, True])
def test_an_emulator_learns_a_column_that_varies_and_is_asked_at_the_fixed_value(as_curves):
    table = runs(np.linspace(0, 2, 60))
    if as_curves:
        table = table.drop(columns="x").merge(observations()[["x"]], how="cross")
        table = table.eval("y = a + b * x + sin(c) * x")
    problem = emulated(table, inputs={"x": {"curve": as_curves}}).problem
    x, theta = np.array([[0.3], [0.9]]), np.array([[[0.6, 1.4]] * 2])
    response = build_simulator(problem, train_emulators(problem)).at(problem.inputs.encode(x))
    found = problem.output_scale * response.mean(problem.parameters.scale(theta))[0]
    assert found == pytest.approx(0.6 + (1.4 + np.sin(0.5)) * x[:, 0], abs=0.01)


def test_runs_at_other_values_may_be_added_and_a_value_beyond_them_is_remarked():
    before, more = runs(0.5), runs(np.linspace(0.6, 1, 60))
    both = emulated(pd.concat([before, more])).problem
    assert count_missing(emulated(before).problem, both) == 0 and not both.notes
    assert (
        count_missing(emulated(before).problem, emulated(before.assign(c=more["c"])).problem) == 60
    )
    assert "fixed at 0.5, but was simulated from 0.6 to 1" in emulated(more).problem.notes[0]
    with pytest.raises(InputError, match=r"c is 0\.7 in every run, but the study fixes it at 0\.5"):
        emulated(runs(0.7))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.parameters.a.best": 1}, "a is fixed, so it takes no best"),
        ({"problem.parameters.a.prior": "uniform"}, "takes no prior"),
        ({"problem.parameters.a.varies": False}, "takes no varies"),
        ({"problem.parameters.a.bounds": [2, 3]}, "fixed at 1, outside its bounds"),
        ({"problem.parameters.b.fixed": 1}, "every parameter is fixed"),
        ({"prior.parameters.a.kappa_sigma": 1}, "a is fixed, so prior.parameters.a"),
        ({"sweep.grid.best.a": [1, 2]}, "a is fixed, so sweep.grid cannot vary"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        grid_runs(load_study(study_mapping(), {"problem.parameters.a.fixed": 1} | changes))


def test_a_programs_templates_receive_it(tmp_path):
    scripted = Scripted(tmp_path)
    study = load_study(scripted, {"problem.parameters.a": {"fixed": 1.2}})
    table = ibfu_sweep.simulate(study, 12, scripted.out, rounds=2, **QUIETLY).table
    assert list(table)[:4] == ["x", "a", "b", "y"] and set(table["round"]) == {1, 2}
    assert table["y"].tolist() == pytest.approx(table.eval("1.2 + b * x").tolist())
    fields = ibfu_sweep.fit(study, scripted.out, **QUIETLY).fields.query("kind == 'theta'")
    assert set(fields["field"]) == {"b"} and fields["mean"].mean() == pytest.approx(0.8, abs=0.1)


@pytest.mark.slow
def test_the_commands_work_without_it_and_state_it(tmp_path):
    changes = {"problem.parameters.a": {"fixed": 1.2}}
    path, out = write_study(tmp_path), tmp_path / "out"
    done = command(
        "fit",
        path,
        "--set",
        "problem.parameters.a={fixed=1.2}",
        "--out",
        out,
        "--cluster",
        "serial",
    )
    assert "  a: fixed at 1.2" in done.stdout, done.stderr
    changes["optimize"] = {"trials": 2, "space": {"best": {"b": [0.9, 1]}}}
    study = load_study(path, changes)
    results = ibfu_sweep.optimize(study, out, **QUIETLY)
    assert "best_a" not in results.runs and ibfu_sweep.status(out).left == 0
    assert load_study(out / "best.toml").problem.hashes == study.problem.hashes
    assert set(ibfu_sweep.sobol(results)["parameter"]) == {"b"}
    report = ibfu_sweep.report(results).read_text()
    assert "<li>Fixed: a = 1.2.</li>" in report and "Prior of b: about its best" in report
