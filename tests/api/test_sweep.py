"""Sweeps through a real local Dask cluster."""

import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.driver import batches
from ibfu_sweep.study.settings import HYPERPRIOR
from tests.support.processes import assert_same_numbers
from tests.support.studies import TWELVE, write_study


def sweep(path, out, overrides=None, **options):
    return ibfu_sweep.sweep(ibfu_sweep.load_study(path, overrides), out, progress=False, **options)


@pytest.mark.slow
def test_the_tables_keep_their_contract(tmp_path):
    path = write_study(tmp_path, 'method = ["ibfu", "ib", "koh"]\nbest.a = [0.9, 1.1]')
    results = sweep(path, tmp_path / "out")
    runs, fields = (
        pd.read_parquet(results.path / f"{name}.parquet") for name in ["runs", "fields"]
    )
    named = "run_id status error method converged ess_min cpu_seconds nrmse_y nrmse_theta"
    assert {*named.split(), *HYPERPRIOR, "nrmse_delta", "loss", "cv_nrmse", "cv_elpd"} <= set(runs)
    assert " ".join(fields) == "run_id kind field output site x_x mean sd q025 q975"
    assert len(runs) == 6 and runs["converged"].all() and runs["error"].isna().all()
    assert (runs["nrmse_delta"].isna() == (runs["method"] == "ib")).all()
    terms = runs[["nrmse_y", "nrmse_theta", "nrmse_delta"]]
    assert runs["loss"].tolist() == pytest.approx(terms.sum(axis=1).tolist())
    assert len(fields) == 10 * (4 * 4 + 2 * 3)
    assert ((fields["q025"] < fields["mean"]) & (fields["mean"] < fields["q975"])).all()
    assert results.complete and results.best()["method"] != "ib"
    assert {"format_version", "study", "hashes", "versions"} <= set(results.manifest)


@pytest.mark.slow
def test_extending_reuses_runs_and_neither_order_nor_workers_matter(tmp_path):
    path = write_study(tmp_path)
    first = sweep(path, tmp_path / "steps", {"sweep.grid.kappa_sigma": [0.2]}, workers=1).runs
    second = sweep(path, tmp_path / "steps", workers=1).runs
    assert (len(first), len(second)) == (2, 4)
    assert set(first["cpu_seconds"]) < set(second["cpu_seconds"])
    sweep(path, tmp_path / "once", workers=3)
    assert_same_numbers(tmp_path / "steps", tmp_path / "once")


@pytest.mark.slow
def test_batches_give_the_same_numbers_and_only_a_culprit_fails(tmp_path, undisturbed, monkeypatch):
    sizes, take = [], batches.Batched.take

    def watched(self):
        task = take(self)
        sizes.append(len(getattr(task, "tasks", ())))
        return task

    monkeypatch.setattr(batches, "TASKS_PER_S", 0.01)
    monkeypatch.setattr(batches, "UNTIMED", 1)
    monkeypatch.setattr(batches, "_LARGEST", 4)
    monkeypatch.setattr(batches.Batched, "take", watched)
    sweep(write_study(tmp_path, TWELVE), tmp_path / "out", workers=1)
    assert max(sizes) >= 4
    assert_same_numbers(tmp_path / "out", undisturbed)

    path = write_study(tmp_path, "best.b = [0.8, 0.9, 1, 1.05, 1.11, 1.15, 1.22, 1.3]")
    runs = sweep(path, tmp_path / "faults", workers=1).runs
    assert runs.loc[runs["status"] == "failed", "best_b"].tolist() == [1.11, 1.22]
    assert len(runs) == 8


@pytest.mark.slow
def test_a_run_that_raises_is_recorded_and_can_be_retried(tmp_path):
    path, out = write_study(tmp_path, "best.b = [1, 1.11, 1.2]"), tmp_path / "out"
    results = sweep(path, out)
    assert results.runs["status"].tolist() == ["ok", "failed", "ok"] and not results.complete
    assert results.runs["error"][1] == "RuntimeError: the solver diverged"
    assert "the solver diverged" in results.warnings[0]
    assert "Traceback" in (out / "logs" / "workers.log").read_text()
    (tmp_path / "mended").touch()
    assert not sweep(path, out).complete
    retried = sweep(path, out, retry_failed=True)
    assert retried.complete and len(retried.runs) == 3
    assert retried.runs["cpu_seconds"][0] == results.runs["cpu_seconds"][0]


@pytest.mark.slow
def test_runs_that_crash_hang_or_end_their_job_fail_alone(tmp_path):
    path = write_study(tmp_path, "best.b = [0.8, 0.9, 1, 1.22, 1.33, 1.44]")
    runs = sweep(path, tmp_path / "out", {"sampler.timeout_s": 15}, workers=2).runs
    assert runs["status"].tolist() == ["ok"] * 3 + ["failed"] * 3
    for error, cause in zip(runs["error"][3:], ["Segmentation", "timeout_s", "lost"], strict=True):
        assert cause in error


@pytest.mark.slow
def test_it_stops_early_if_the_first_runs_all_fail(tmp_path, caplog):
    path = write_study(tmp_path, "kappa_sigma = { from = 0.01, to = 1, steps = 200 }")
    (tmp_path / "broken").touch()
    results = sweep(path, tmp_path / "out", workers=1)
    assert results.runs["status"].tolist() == ["failed"] * 10
    assert "all failed" in caplog.text and ibfu_sweep.status(results).left == 190


@pytest.mark.slow
def test_an_unconverged_run_says_so_and_never_wins(tmp_path, caplog):
    overrides = {"sampler.min_ess": 5000, "sampler.max_draws": 300}
    results = sweep(write_study(tmp_path), tmp_path / "out", overrides)
    assert not results.runs["converged"].any() and results.best() is None
    assert "Not converged: 4 of 4 runs" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new", "part"),
    [
        ("observations.csv", "\n0.0,1.", "\n0.0,2.", "observations"),
        ("model.py", "return theta", "return 0.001 + theta", "simulator"),
        ("study.toml", "a = { range = [0, 2]", "a = { range = [0, 3]", "ranges"),
    ],
)
def test_changed_data_is_refused_and_nothing_is_touched(tmp_path, name, old, new, part):
    path, out = write_study(tmp_path, "seed = [1]"), tmp_path / "out"
    sweep(path, out)
    before = {file: file.read_bytes() for file in out.rglob("*.*")}
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(ibfu_sweep.InputError, match=f"What has changed: .*{part}"):
        sweep(path, out)
    assert {file: file.read_bytes() for file in out.rglob("*.*")} == before
