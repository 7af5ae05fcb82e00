"""Folders of format 2 open, resume and answer as they did in b34b9cb. Never regenerate them.

That commit wrote them, and its answers, by `pin.py`. Only the public API is used here.
"""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import ibfu_sweep
from tests.released import answers, test_folders
from tests.released.studies_2 import FOLDERS, PINNED, WITH_DRAWS, function_of, places, study

QUIET = {"cluster": "serial", "progress": False}
FIGURES = {
    "curved": "posterior",
    "outputs": "by_output",
    "koh": "posterior",
    "no-inputs": "outputs",
    "low-rank": "posterior",
    "simulated": "posterior",
    "pooled": "held_out",
    "search": "search_history",
}
# In posterior sds. The same draws give the same means but for rounding, which a new fit does not.
ROUNDING = 0.002
# Five standard errors of a difference between two means, each over the 512 stored draws.
MONTE_CARLO = 5 * np.sqrt(2 / 512)


def copied(name, tmp_path):
    folder = shutil.copytree(FOLDERS / name, tmp_path / name)
    for path in folder.iterdir():  # a checkout's fresh times would pass for a driver's heartbeat
        os.utime(path, (0, 0))
    return ibfu_sweep.open_results(folder)


def released(name):
    return {path.stem: pd.read_parquet(path) for path in (FOLDERS / name).glob("*.parquet")}


def assert_holds(results, before):
    """Draws repeat where a chain stayed, so they cannot be matched by their values."""
    test_folders.assert_holds(results, {k: v for k, v in before.items() if k != "samples"})
    if "samples" in before:
        pd.testing.assert_frame_equal(results.samples[list(before["samples"])], before["samples"])


def answer(name, table):
    return pd.read_csv(PINNED / name / f"{table}.csv", index_col="row", dtype={"run_id": str})


def assert_columns(name, found):
    """More may be added, anywhere."""
    pinned = json.loads((PINNED / "columns.json").read_text())[name]
    assert pinned.keys() & found.keys()
    for key in pinned.keys() & found.keys():
        assert [column for column in found[key] if column in pinned[key]] == pinned[key], key


def assert_labels(new, old, *labels):
    for label in (*labels, *old.filter(regex="^x_")):
        assert new[label].dropna().tolist() == old[label].dropna().tolist(), label


def gap(new, old, column):
    """The greatest, in the release's sds. NaN, which passes no limit, if a value has gone."""
    known = old[column].notna().to_numpy()
    difference = np.abs(new[column].to_numpy() - old[column].to_numpy())
    return (difference / (old["sd"].to_numpy() + 1e-4))[known].max()  # an sd may be 0


@pytest.mark.parametrize("name", FIGURES)
def test_it_opens_whole(name, tmp_path):
    results, tables = copied(name, tmp_path), released(name)
    assert {k: len(getattr(results, k)) for k in tables} == {k: len(v) for k, v in tables.items()}
    assert_holds(results, tables)
    assert results.complete and ibfu_sweep.status(results).state == "finished"


@pytest.mark.slow
@pytest.mark.parametrize("name", FIGURES)
def test_it_plots(name, tmp_path):
    drawn = ibfu_sweep.plot(copied(name, tmp_path))
    assert {"posterior", FIGURES[name]} <= {path.stem for path in drawn}


@pytest.mark.parametrize("name", WITH_DRAWS)
def test_a_fit_is_not_repeated(name, tmp_path):
    resumed = ibfu_sweep.fit(study(name), copied(name, tmp_path).path, **QUIET)
    assert resumed.complete and len(resumed.runs) == 1
    assert_holds(resumed, released(name))  # cpu_seconds too, which a repeat would change


@pytest.mark.slow
def test_a_pooled_sweep_grows(tmp_path):
    wider = study("pooled", {"sweep.grid.kappa_sigma": [0.08, 0.1, 0.12, 0.14]})
    resumed = ibfu_sweep.sweep(wider, copied("pooled", tmp_path).path, **QUIET)
    assert resumed.complete and len(resumed.runs) == 4 and len(resumed.folds) == 4 * 6
    assert_holds(resumed, released("pooled"))


@pytest.mark.slow
def test_a_search_goes_on(tmp_path):
    before, longer = released("search"), study("search", {"optimize.trials": 4})
    before["trials"] = before["trials"][["number", "value", "run_id"]]
    resumed = ibfu_sweep.optimize(longer, copied("search", tmp_path).path, **QUIET)
    assert resumed.complete and len(resumed.trials) == 4
    assert_holds(resumed, before)


def test_simulations_go_on_and_the_earlier_fit_still_predicts(tmp_path):
    folder, before = copied("simulated", tmp_path).path, released("simulated")
    made = ibfu_sweep.simulate(study("simulated"), 16, folder, rounds=3, **QUIET)
    assert made.table["round"].tolist() == [*before["simulations"]["round"], 3, 3]
    assert len(list((folder / "simulations").glob("0*"))) == 2
    refitted = ibfu_sweep.fit(study("simulated"), folder, **QUIET)
    assert refitted.complete and refitted.runs["edition"].nunique() == 2
    assert_holds(refitted, before)

    old, at = answer("simulated", "predict"), places("simulated")[["x"]]
    new = ibfu_sweep.predict(folder, at, run=old["run_id"][0])
    assert_predicts_as_released("simulated", new)


def assert_predicts_as_released(name, new):
    old = answer(name, "predict")
    assert_columns(name, {"predict": new})
    assert_labels(new, old, "run_id", "kind", "field", "output", "site")
    drawn = ((old["kind"] == "theta") & old["site"].map(places(name)["observed"])).to_numpy()
    assert gap(new[drawn], old[drawn], "mean") < ROUNDING
    assert gap(new, old, "mean") < MONTE_CARLO
    assert gap(new, old, "sd") < MONTE_CARLO
    # A quantile so far out has 2.7 times the standard error of a mean.
    assert gap(new, old, "q025") < 2.7 * MONTE_CARLO
    assert gap(new, old, "q975") < 2.7 * MONTE_CARLO


@pytest.mark.parametrize("name", WITH_DRAWS)
def test_predict_uses_the_stored_draws(name, tmp_path):
    results = copied(name, tmp_path)
    for _ in range(2):  # the first call may rewrite the draws
        assert_predicts_as_released(name, answers.predicted(name, results.path))


def test_a_new_fit_would_not_pass_for_the_stored_draws(tmp_path):
    results = copied("curved", tmp_path)
    shutil.rmtree(results.path / "draws")
    runs = pd.read_parquet(results.path / "runs.parquet")
    runs.assign(seed=9).to_parquet(results.path / "runs.parquet")
    new, old = answers.predicted("curved", results.path), answer("curved", "predict")
    drawn = ((old["kind"] == "theta") & old["site"].map(places("curved")["observed"])).to_numpy()
    assert gap(new[drawn], old[drawn], "mean") > ROUNDING


@pytest.mark.parametrize("name", WITH_DRAWS)
def test_to_arviz_uses_the_stored_draws(name, tmp_path):
    tree, old = answers.exported(name, copied(name, tmp_path)), answer(name, "posterior")
    assert_columns(name, answers.variables(tree))
    new = old[["variable", "place"]].merge(answers.moments(tree), how="left")
    stored = (~old["variable"].isin(["signal", "delta"])).to_numpy()
    for column in ("mean", "sd"):
        assert gap(new[stored], old[stored], column) < ROUNDING
        assert gap(new, old, column) < MONTE_CARLO


@pytest.mark.parametrize("name", WITH_DRAWS)
def test_explain_uses_the_stored_draws(name, tmp_path):
    results = copied(name, tmp_path)
    shutil.rmtree(results.path / "explanations", ignore_errors=True)
    found = answers.explained(name, results.path)
    assert_columns(name, found)

    new, old = found["directions"], answer(name, "directions")
    assert_labels(new, old, "direction", "parameter", "determined")
    for column in ("singular_value", "loading"):
        assert new[column].tolist() == pytest.approx(old[column].tolist(), rel=1e-3, abs=1e-4)

    old = answer(name, "influence")
    new = found["influence"].iloc[old.index]
    assert_labels(new, old, "kind", "field", "output", "site")
    # The share of the prior's variance that is left, and the move in prior sds.
    left = (1 - new["contraction"].to_numpy()) / (1 - old["contraction"].to_numpy())
    assert np.nanmax(np.abs(np.log(left))) < 2 * MONTE_CARLO
    expected = pytest.approx(old["shift"].tolist(), abs=MONTE_CARLO, nan_ok=True)
    assert new["shift"].tolist() == expected
    # A new fit would have replaced the draws.
    assert_predicts_as_released(name, answers.predicted(name, results.path))


def test_a_stored_explanation_is_kept(tmp_path):
    found = answers.explained("outputs", copied("outputs", tmp_path))
    paths = list((FOLDERS / "outputs").glob("explanations/*/*.parquet"))
    assert len(paths) == 6
    for path in paths:
        old = pd.read_parquet(path)
        pd.testing.assert_frame_equal(found[path.stem][list(old)], old, check_dtype=False)


@pytest.mark.parametrize("name", ["outputs", "no-inputs", "low-rank"])
def test_the_columns_of_sobol(name, tmp_path):
    assert_columns(name, {"sobol": ibfu_sweep.sobol(copied(name, tmp_path), **function_of(name))})


@pytest.mark.parametrize("name", ["outputs", "no-inputs"])
def test_a_new_folder_has_the_released_columns_and_types(name, tmp_path):
    ibfu_sweep.fit(study(name), tmp_path, **QUIET)
    for stem in released(name):
        old, new = (pq.read_schema(each / f"{stem}.parquet") for each in (FOLDERS / name, tmp_path))
        kept = [(each.name, each.type) for each in new if each.name in old.names]
        assert kept == [(each.name, each.type) for each in old], stem
