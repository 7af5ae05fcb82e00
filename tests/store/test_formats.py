"""Folders that a release wrote must open, whole, in every later one. Never regenerate them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import ibfu_sweep


def test_format_1(tmp_path):
    results = ibfu_sweep.open_results(
        shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "a")
    )
    tables = ["runs", "fields", "slices", "hyperparameters", "folds", "trials"]
    assert [len(getattr(results, name)) for name in tables] == [7, 126, 1848, 35, 6, 2]
    assert results.best()["run_id"] == "2da20d2202b80a58" and results.search["objectives"] == [
        "loss"
    ]
    assert results.runs["mc_error_sd"].isna().all()
    assert ibfu_sweep.status(results).state == "finished"
    assert {"posterior", "influence", "search_history"} <= {
        p.stem for p in ibfu_sweep.plot(results)
    }

    # From its stored draws, so the means agree to rounding.
    predicted = ibfu_sweep.predict(results, pd.DataFrame({"x": [0.0]}))
    stored = results.fields.query("run_id == '2da20d2202b80a58' and site == 0")
    assert predicted["mean"].tolist() == pytest.approx(stored["mean"].tolist(), abs=1e-4)
