import signal

import pandas as pd
import pytest

import ibfu_sweep
from tests.support.processes import background
from tests.support.studies import command, observations, study_mapping, wait_for, write_study


@pytest.mark.slow
def test_five_observations(tmp_path):
    results = ibfu_sweep.cv(study_mapping(observations=observations(5)), tmp_path)
    folds, run = pd.read_parquet(tmp_path / "folds.parquet"), results.runs.iloc[0]
    assert {"run_id", "fold", "site", "observed", "mean", "sd", "log_density"} <= set(folds)
    assert sorted(folds["site"]) == sorted(folds["fold"]) == list(range(5))
    assert abs(run["cv_elpd"] - folds["log_density"].sum()) < 1e-9 and run["cv_nrmse"] > 0
    assert "held_out.png" in [path.name for path in ibfu_sweep.plot(results)]


@pytest.mark.slow
def test_folds_resume_after_kill_9_and_score_a_sweep(tmp_path):
    path, out = write_study(tmp_path, extra="[cv]\nfolds = 4"), tmp_path / "out"
    (tmp_path / "delay").write_text("0.2")

    def stored():
        return ibfu_sweep.open_results(out).folds if (out / "journal.bin").exists() else []

    with background("sweep", path, "--out", out, "--workers", 1, log=tmp_path / "log") as driver:
        wait_for(lambda: len(stored()), "a fold")
        driver.send_signal(signal.SIGKILL)
    before = stored()
    (tmp_path / "delay").unlink()
    done = command("sweep", path, "--out", out)
    assert done.returncode == 0 and "Recommended by prediction" in done.stdout
    results = ibfu_sweep.open_results(out)
    assert len(results.folds) == 40 and not results.folds.duplicated(["run_id", "site"]).any()
    assert set(before["cpu_seconds"]) < set(results.folds["cpu_seconds"])
    best = results.runs.loc[results.runs["cv_elpd"].idxmax()]
    assert results.recommended()["cv_elpd"] >= best["cv_elpd"] - best["cv_elpd_se"]
    assert "loss_cv_elpd.png" in [path.name for path in ibfu_sweep.plot(results)]


@pytest.mark.slow
def test_a_fold_that_fails_fails_its_run_alone(tmp_path):
    path = write_study(tmp_path, "best.b = [1, 1.11]", "[cv]\nfolds = 3")
    runs = ibfu_sweep.sweep(path, tmp_path / "out").runs
    assert runs["status"].tolist() == ["ok", "failed"] and runs["error"][1].startswith("fold ")
