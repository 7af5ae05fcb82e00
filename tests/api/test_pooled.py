from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.search.blocks import blocks
from ibfu_sweep.search.grid import grid_runs
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.fold import FoldTask
from ibfu_sweep.tasks.models import train_emulators
from tests.engine.test_reference import agrees, load
from tests.support import pools
from tests.support.processes import background, wait_for_runs
from tests.support.studies import ROOT, observations, study_mapping, write_study

DENSE = "\n".join(
    f"{name}_sigma = {{ from = 0.05, to = 0.3, steps = 5 }}" for name in ("kappa", "delta")
)


def sweep(path, out, overrides=None, **options):
    return ibfu_sweep.sweep(ibfu_sweep.load_study(path, overrides), out, progress=False, **options)


@pytest.mark.slow
def test_it_writes_the_tables_of_a_direct_sweep(tmp_path, seed):
    path, common = write_study(tmp_path, DENSE), {"seed": seed, "sampler.min_ess": 300}
    pooled = sweep(path, tmp_path / "auto", common)
    direct = sweep(path, tmp_path / "direct", common | {"sweep.strategy": "direct"})
    assert set(direct.runs["strategy"]) == {"direct"}
    assert (pooled.runs["strategy"] == "pooled").sum() > 20 and pooled.runs["converged"].all()
    assert pooled.runs.dtypes.equals(direct.runs.dtypes)
    assert (pooled.runs["mc_error"] <= 300**-0.5).all()
    assert pd.concat([pooled.runs, direct.runs])["mc_error_sd"].between(1e-3, 0.5).all()
    error = np.hypot(pooled.runs["log_evidence_se"], direct.runs["log_evidence_se"])
    assert ((pooled.runs["log_evidence"] - direct.runs["log_evidence"]).abs() < 5 * error).all()
    # A slice rests on 200 draws, and a quantile has about three times the error of a mean.
    for name, ess in [("fields", 150), ("slices", 80), ("hyperparameters", 150)]:
        one, other = (
            getattr(each, name).sort_values("run_id", kind="stable", ignore_index=True)
            for each in (pooled, direct)
        )
        assert one.iloc[:, :-4].equals(other.iloc[:, :-4])
        assert ((one["mean"] - other["mean"]).abs() <= 5 * other["sd"] / ess**0.5 + 1e-9).all()
        assert ((one["q975"] - other["q975"]).abs() / other["sd"]).median() < 6 / ess**0.5
    assert len(ibfu_sweep.predict(pooled, pd.DataFrame({"x": [0.5]}))) == 4


@pytest.mark.slow
def test_pooled_folds_predict_as_direct_ones_and_are_kept(tmp_path, seed):
    path = write_study(tmp_path, DENSE, "[cv]\nfolds = 2")
    common = {"seed": seed, "sampler.min_ess": 300}
    pooled = sweep(path, tmp_path / "auto", common, cluster="serial")
    corners = {"kappa_sigma": [0.05, 0.3], "delta_sigma": [0.05, 0.3]}
    direct = sweep(path, tmp_path / "direct", common | {"sweep.grid": corners}, cluster="serial")
    assert (pooled.runs["strategy"] == "pooled").sum() > 20 and len(pooled.folds) == 25 * 10
    assert pooled.runs["cv_elpd"].notna().all() and pooled.folds.dtypes.equals(direct.folds.dtypes)
    assert pooled.folds.groupby("fold")["cpu_seconds"].nunique().max() < 6  # since most share it
    both = direct.folds.merge(pooled.folds, on=["run_id", "fold", "site"], validate="one_to_one")
    assert len(both) == 4 * 10
    assert ((both["mean_x"] - both["mean_y"]).abs() < 5 * both["sd_x"] / 100**0.5).all()
    assert np.allclose(both["sd_x"], both["sd_y"], rtol=5 / 100**0.5)


def curved(x, theta):
    return theta[:, 0] + theta[:, 1] * x[:, 0] + 0.3 * theta[:, 0] * theta[:, 1] * x[:, 0] ** 2


LOGGED = {"simulator": lambda x, theta: np.exp(curved(x, theta) / 2 - 0.4), "log_output": True}
BARS = pd.concat(
    [observations(5, k).assign(bar=k, y=lambda t, k=k: t.y + k / 30) for k in range(4)]
)


@pytest.mark.parametrize(
    "problem",
    [{"simulator": curved}, LOGGED, {"observations": BARS, "specimen": "bar"}],
    ids=["curved", "logged", "specimens"],
)
@pytest.mark.slow
def test_reweighted_folds_predict_as_refitted_ones(problem, seed):
    overrides = {"seed": seed, "cv.folds": 4, "prior.preset": "broad", "sampler.min_ess": 400}
    problem = {"observations": observations(20)} | problem
    study = ibfu_sweep.load_study(study_mapping(**problem), overrides)
    run, context = replace(study.settings(), cv=study.file.cv), Context(study.problem)
    made = pools.pooled([run, replace(run, kappa_sigma=0.2)], context)
    folds = pd.concat(each.table("folds").to_pandas() for each in made if not each.row)
    folds = folds[folds["run_id"] == run.run_id(study.problem)]
    assert folds["fold"].nunique() >= 2
    for fold, ours in folds.groupby("fold"):
        refit = FoldTask(run, fold).run(context)[0].table("folds").to_pandas()
        limit = 5 * np.sqrt(1 / 100 + 1 / 400)  # the least ESS of each side
        assert ((ours["mean"] - refit["mean"]).abs() < limit * refit["sd"]).all()
        assert np.allclose(ours["sd"], refit["sd"], rtol=limit)
        assert np.allclose(ours["log_density"], refit["log_density"], atol=limit)
        assert 0 < ours["mc_error"].max() < limit and 0 < refit["mc_error"].max() < limit


def test_a_fold_that_reweighting_cannot_forget_is_fitted_again(tmp_path, seed):
    """One value makes the noise twenty times as large as the others would."""
    observed = observations(20)
    observed.loc[7, "y"] += 3
    grid = {"kappa_sigma": [0.1, 0.15]}
    overrides = {"seed": seed, "cv.folds": 4, "sweep": {"grid": grid, "strategy": "pooled"}}
    overrides["sampler.min_ess"] = 1000  # so that the other folds have draws to spare
    with pools.watching() as ended:
        results = sweep(study_mapping(observations=observed), tmp_path, overrides, cluster="serial")
    wild = results.folds.query("site == 7")
    assert set(wild["fold"]) <= {task.fold for task, _ in ended} != {None, 0, 1, 2, 3}
    assert (wild["sd"] < 0.2).all() and len(results.folds) == 40
    assert not wild["reweighted"].any() and results.folds["reweighted"].any()

    # The errors of folds that share their draws add up, and the others' squares do.
    for run in results.runs.itertuples():
        own = results.folds[results.folds["run_id"] == run.run_id].drop_duplicates("fold")
        shared, apart = (own["mc_error"][own["reweighted"] == k] for k in (True, False))
        assert run.cv_elpd_mc_error**2 == pytest.approx(shared.sum() ** 2 + (apart**2).sum())


def test_no_held_out_value_reaches_a_folds_pool():
    def predicted(y):
        overrides = {"cv.folds": 2, "problem.observations": observations().assign(y=y)}
        study = ibfu_sweep.load_study(study_mapping(), overrides)
        runs = [study.settings({"kappa_sigma": sigma}) for sigma in (0.1, 0.12)]
        runs = [replace(run, cv=study.file.cv) for run in runs]
        return pools.pooled(runs, Context(study.problem), fold=0)[0].table("folds").to_pandas()

    first = predicted(y := observations()["y"])
    moved = predicted(y + y.index.isin(first["site"]))
    assert moved["mean"].equals(first["mean"]) and (moved["observed"] > first["observed"]).all()


@pytest.mark.slow
def test_it_resumes_after_kill_9_and_what_a_pool_cannot_do_is_done_directly(tmp_path):
    path = write_study(tmp_path, "best.b = [1, 1.55, 1.11]\nkappa_sigma = [0.1, 0.12, 0.14]")
    out, strategy = tmp_path / "out", {"sweep.strategy": "pooled"}
    options = ["--set", "sweep.strategy=pooled", "--workers", 3]
    with background("sweep", path, "--out", out, *options, log=tmp_path / "log") as driver:
        wait_for_runs(out, 3)
        driver.kill()
    first = ibfu_sweep.open_results(out).runs.query("status == 'ok'")
    (tmp_path / "mended").touch()
    resumed = sweep(path, out, strategy, retry_failed=True)
    assert len(first) == 3 and set(first["cpu_seconds"]) < set(resumed.runs["cpu_seconds"])
    undisturbed = sweep(path, tmp_path / "once", strategy, workers=1)
    assert resumed.runs["loss"].tolist() == undisturbed.runs["loss"].tolist()

    (tmp_path / "mended").unlink()
    runs = sweep(path, tmp_path / "failing", strategy | {"sweep.grid.best.b": [1, 1.11]}).runs
    assert (runs["error"].fillna("").str.contains("diverged") == (runs["best_b"] == 1.11)).all()


@pytest.mark.parametrize(
    ("name", "steps"), [("study2", [0.5, 1, 2]), ("study1-koh", [0.9, 0.95, 1, 1.05, 1.1])]
)
@pytest.mark.slow
def test_a_pooled_row_agrees_with_the_reference(name, steps, seed):
    study = load(name, seed)
    runs = tuple(study.settings({"delta_sigma": 0.1 * step}) for step in steps)
    context = Context(study.problem, train_emulators(study.problem))
    records = {each.row["run_id"]: each for each in pools.pooled(runs, context)}
    record = records[study.settings().run_id(study.problem)]
    assert agrees(name, record.table("fields").to_pandas())


def sizes(source, overrides, stored=0):
    study = ibfu_sweep.load_study(source, overrides)
    runs = grid_runs(study)
    found = blocks(study, runs, set(runs[stored:]))
    return sorted((len(k.runs), len({run.kappa_length for run in k.runs})) for k in found)


def test_blocks_keep_what_cannot_be_reweighted_apart():
    grid = {"kappa_sigma": [0.1, 0.2], "kappa_sigma_spread": [0, 0.3, 0.5], "seed": [1, 2]}
    assert sizes(study_mapping(), {"sweep": {"grid": grid, "strategy": "pooled"}}) == [(4, 1)] * 2
    assert not sizes(study_mapping(), {"sweep.grid": grid})


def test_the_full_grid_is_cut_where_neighbours_share_least_and_to_fit_in_memory():
    path = ROOT / "studies" / "study1-grid.toml"
    assert sizes(path, {}, stored=1) == [(215, 1), *[(216, 1)] * 5]
    assert max(sizes(path, {"sampler.min_ess": 2000, "sweep.strategy": "pooled"}))[0] < 100


@pytest.mark.slow
def test_a_sweep_that_cannot_be_pooled_says_so(tmp_path, caplog):
    path = write_study(tmp_path, "kappa_sigma = [0.1, 0.12]")
    plain = {"sweep.strategy": "pooled", "sampler": {"algorithm": "algorithm1", "max_draws": 256}}
    runs = sweep(path, tmp_path / "out", plain).runs
    assert set(runs["strategy"]) == {"direct"} and "cannot be pooled" in caplog.text
