"""Folders that a release wrote must open, whole, in every later one. Never regenerate them.

Commit 687368d wrote them from `studies.py`. It was killed during `stopped`, which is all journal.
`explained` is older: it has draws and explanations, and no mc_error_sd.
"""

import os
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest

import ibfu_sweep
from tests.released.studies import FOLDERS, study

TABLES = ["runs", "fields", "slices", "hyperparameters", "folds", "trials"]
ROWS = {
    "pooled": [4, 96, 1320, 28, 0, 0],
    "validated": [2, 48, 660, 14, 12, 0],
    "search": [5, 120, 1650, 35, 0, 3],
    "stopped": [2, 48, 660, 14, 15, 0],
    "explained": [7, 126, 1848, 35, 6, 2],
}


def copied(name, tmp_path):
    folder = shutil.copytree(FOLDERS / name, tmp_path / name)
    for path in folder.iterdir():  # a checkout's fresh times would pass for a driver's heartbeat
        os.utime(path, (0, 0))
    return ibfu_sweep.open_results(folder)


def assert_holds(results, before):
    """Every row and value of the earlier tables."""
    for name, old in before.items():
        if len(old):
            merged = old.merge(getattr(results, name), on=list(old), how="left", indicator=True)
            assert len(merged) == len(old) and set(merged["_merge"]) == {"both"}, name


@pytest.mark.parametrize("name", ROWS)
def test_it_opens_whole(name, tmp_path):
    results = copied(name, tmp_path)
    assert [len(getattr(results, table)) for table in TABLES] == ROWS[name]
    assert_holds(results, {p.stem: pd.read_parquet(p) for p in (FOLDERS / name).glob("*.parquet")})
    assert ibfu_sweep.status(results).state == ("stopped" if name == "stopped" else "finished")
    for table in (results.fields, results.slices):  # format 1 had no column for the output
        assert table["output"].fillna("").tolist() == ["y" * (k != "theta") for k in table["kind"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "figure"),
    [
        ("pooled", "sensitivity"),
        ("validated", "held_out"),
        ("search", "search_history"),
        ("stopped", "held_out"),
        ("explained", "influence"),
    ],
)
def test_it_plots(name, figure, tmp_path):
    assert {"posterior", figure} <= {path.stem for path in ibfu_sweep.plot(copied(name, tmp_path))}


@pytest.mark.parametrize(
    ("name", "more", "runs"),
    [
        ("pooled", {"sweep.grid.kappa_sigma": [0.08, 0.1, 0.12, 0.14, 0.16, 0.18]}, 6),
        ("validated", {"sweep.grid.delta_sigma": [0.05, 0.1, 0.2]}, 3),
        ("stopped", {}, 4),
    ],
)
@pytest.mark.slow
def test_a_sweep_resumes_and_repeats_nothing(name, more, runs, tmp_path):
    stored = copied(name, tmp_path)
    before = {table: getattr(stored, table) for table in TABLES}
    resumed = ibfu_sweep.sweep(ibfu_sweep.load_study(study(name), more), stored.path, workers=1)
    assert resumed.complete and len(resumed.runs) == runs and len(resumed.fields) == 24 * runs
    assert len(resumed.folds) == (name != "pooled") * 6 * runs
    assert set(pd.read_parquet(stored.path / "fields.parquet")["output"].dropna()) == {"y"}
    known = resumed.runs.set_index("run_id")["cv_elpd_mc_error"].dropna().index
    assert not known.isin(before["runs"]["run_id"]).any() and len(known) >= (name != "pooled")
    assert_holds(resumed, before)  # cpu_seconds too, which a repeat would change


@pytest.mark.slow
def test_a_search_goes_on(tmp_path):
    stored = copied("search", tmp_path)
    before = {"runs": stored.runs, "trials": stored.trials[["number", "value", "run_id"]]}
    longer = ibfu_sweep.load_study(study("search"), {"optimize.trials": 4})
    resumed = ibfu_sweep.optimize(longer, stored.path, workers=1)
    assert resumed.complete and len(resumed.trials) == 4
    assert_holds(resumed, before)


@pytest.mark.parametrize("name", ["validated", "search"])
@pytest.mark.slow
def test_a_new_folder_has_the_released_columns_and_types(name, tmp_path):
    command = ibfu_sweep.optimize if name == "search" else ibfu_sweep.sweep
    command(study(name), tmp_path, workers=1)
    for path in (FOLDERS / name).glob("*.parquet"):
        old, new = pq.read_schema(path), pq.read_schema(tmp_path / path.name)
        kept = [(each.name, each.type) for each in new if each.name in old.names]
        assert kept == [(each.name, each.type) for each in old], path.name


@pytest.mark.slow
def test_stored_draws_and_a_column_that_is_missing(tmp_path):
    results = copied("explained", tmp_path)
    assert results.best()["run_id"] == "2da20d2202b80a58"
    assert results.search["objectives"] == ["loss"]
    assert results.runs["mc_error_sd"].isna().all()
    assert "search_history" in {path.stem for path in ibfu_sweep.plot(results)}

    # From its stored draws, so the means agree to rounding.
    predicted = ibfu_sweep.predict(results, pd.DataFrame({"x": [0.0]}))
    stored = results.fields.query("run_id == '2da20d2202b80a58' and site == 0")
    assert predicted["mean"].tolist() == pytest.approx(stored["mean"].tolist(), abs=1e-4)
