import tomllib

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep


def started(tmp_path, observed, simulated, header=True):
    rng = np.random.default_rng(0)
    for name, columns in [("field.csv", observed), ("runs.csv", simulated)]:
        table = pd.DataFrame(rng.random((12, len(columns))), columns=columns)
        table = table.assign(**{k: v for k, v in {"solver": "cg", "mesh": 4}.items() if k in table})
        table.to_csv(tmp_path / name, index=False, header=header)
    files = {"observations": tmp_path / "field.csv", "simulations": tmp_path / "runs.csv"}
    return ibfu_sweep.init(tmp_path / "new", **files)


@pytest.mark.parametrize(
    ("observed", "simulated", "inputs", "parameters", "output"),
    [
        (["t", "v"], ["run", "T", "k", "solver", "mesh", "v"], ["T"], ["k"], "v"),
        (["xf1", "xf2", "yf"], ["xc1", "xc2", "t1", "yc"], ["xc1", "xc2"], ["t1"], "yc"),
        (["y", "x", "y_sd", "operator id"], ["a", "y", "x"], ["x"], ["a"], "y"),
        (["x", "measured"], ["x", "a", "predicted"], ["x"], ["a"], "predicted"),
        (['a "b" = [c]', "y"], ['a "b" = [c]', "d.e # f", "y"], ['a "b" = [c]'], ["d.e # f"], "y"),
    ],
)
def test_roles_are_guessed_and_shown(tmp_path, observed, simulated, inputs, parameters, output):
    made = started(tmp_path, observed, simulated)
    problem = ibfu_sweep.load_study(made.path).problem
    assert (list(problem.inputs.names), list(problem.parameters.names)) == (inputs, parameters)
    assert problem.output == output
    assert all(name in " ".join(made.description) for name in [*inputs, *parameters, output])
    assert tomllib.loads(made.path.read_text())["problem"]["observations"] == "../field.csv"


def test_files_with_no_header_and_nothing_is_overwritten(tmp_path):
    made = started(tmp_path, list("ab"), list("abcd"), header=False)
    assert ibfu_sweep.load_study(made.path).problem.parameters.names == ("theta1", "theta2")
    with pytest.raises(ibfu_sweep.InputError, match="will not be overwritten"):
        ibfu_sweep.init(made.path.parent, example="drop")
    assert [path.name for path in made.path.parent.iterdir()] == ["study.toml"]


def test_without_simulations_there_is_a_function_to_write(tmp_path):
    (tmp_path / "a.csv").write_text("1,2\n3,4\n")
    made = ibfu_sweep.init(tmp_path, observations=tmp_path / "a.csv")
    with pytest.raises(ibfu_sweep.InputError, match="write your simulator here"):
        ibfu_sweep.load_study(made.path)


@pytest.mark.parametrize("example", ["study1", "study2", "drop"])
def test_the_examples_load(tmp_path, example):
    study = ibfu_sweep.load_study(ibfu_sweep.init(tmp_path, example=example).path)
    assert study.file.sweep.grid and not study.problem.notes


def test_the_spot_weld_files(tmp_path, real_data):
    files = [real_data / "spotweld" / f"spotweld{name}.csv" for name in ("field", "model")]
    made = ibfu_sweep.init(tmp_path, observations=files[0], simulations=files[1])
    problem = ibfu_sweep.load_study(made.path).problem
    assert (problem.parameters.names, problem.output) == (("tuning",), "diameter")
