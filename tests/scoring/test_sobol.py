"""Sobol indices against closed forms."""

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from tests.support.studies import study_mapping

QUICK = {"min_ess": 1, "max_draws": 8}  # the indices do not depend on the fit


def ishigami(_, theta):
    first, second, third = theta.T
    return np.sin(first) * (1 + 0.1 * third**4) + 7 * np.sin(second) ** 2


def closed_form():
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    interaction = 0.01 * np.pi**8 * 8 / 225
    return np.array([parts, parts + interaction * np.array([1, 0, 1])]) / (
        parts.sum() + interaction
    )


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "tolerance"), [(None, 0.01), (250, 0.02), (40, 0.4)])
def test_the_ishigami_function_within_the_stated_error(tmp_path, seed, runs, tolerance):
    parameters = {name: {"range": [-np.pi, np.pi], "best": 1} for name in "abc"}
    problem = {"observations": pd.DataFrame({"y": [5.0]}), "inputs": [], "output": "y"}
    problem |= {"parameters": parameters, "noise_sd": 1.0}
    study = {"seed": seed, "problem": problem, "sampler": QUICK}
    if runs:
        table = ibfu_sweep.design(study, runs)
        problem["simulations"] = table.assign(y=ishigami(None, table.to_numpy()))
    else:
        problem["simulator"] = ishigami
    found = ibfu_sweep.sobol(ibfu_sweep.fit(study, tmp_path, cluster="serial", progress=False))
    errors = np.abs(found[["first_order", "total"]].to_numpy().T - closed_form())
    sds = found[["first_order_sd", "total_sd"]].to_numpy().T
    assert errors.max() < tolerance and errors.max() < 5 * sds.max() < 5 * tolerance


def test_they_say_where_a_parameter_matters(tmp_path):
    """For a + b x, b's share is x^2 / (1 + x^2)."""
    results = ibfu_sweep.fit(study_mapping() | {"sampler": QUICK}, tmp_path, cluster="serial")
    b = ibfu_sweep.sobol(results).query("parameter == 'b'")
    squares = b["x_x"][1:] ** 2
    assert b["total"][1:].tolist() == pytest.approx((squares / (1 + squares)).tolist(), abs=0.01)
    assert b["total"].iloc[0] == pytest.approx(squares.sum() / (1 + squares).sum(), abs=0.01)


def test_no_index_is_given_where_only_the_emulators_error_varies(tmp_path, seed):
    """Nothing has happened yet at t = 0, and `idle` never has an effect."""
    runs = pd.DataFrame(
        np.random.default_rng(seed).random((60, 4)), columns=["t", "a", "b", "idle"]
    )
    runs["y"] = (1 + runs["a"]) * (1 - np.exp(-(1 + 4 * runs["b"]) * runs["t"])) - 0.5
    observed = pd.DataFrame({"t": [0, 0.5, 1], "y": [0, 1.2, 1.4]})
    problem = {"observations": observed, "simulations": runs, "inputs": ["t"], "output": "y"}
    study = {"problem": problem | {"parameters": ["a", "b", "idle"]}, "sampler": QUICK}
    table = ibfu_sweep.sobol(ibfu_sweep.fit(study, tmp_path, cluster="serial"))
    assert table["total"].isna().equals(table["x_t"] == 0)
    assert table.query("parameter == 'idle'")["total"].max() < 0.01

    stale = table.drop(columns="error_variance").fillna({"total": 0.58})
    stale.to_parquet(tmp_path / "sobol.parquet")
    pd.testing.assert_frame_equal(ibfu_sweep.sobol(tmp_path), table)
