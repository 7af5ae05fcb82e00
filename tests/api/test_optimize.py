"""Real Optuna studies."""

import re

import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import ibfu_sweep
from tests.support.processes import background, wait_for_runs
from tests.support.studies import command, observations, study_mapping, write_study

SPACE = {"kappa_sigma": {"from": 0.02, "to": 1}, "delta_sigma": {"from": 0.02, "to": 1}}


def optimize(source, out, section, **overrides):
    overrides["optimize"] = {"space": SPACE} | section
    return ibfu_sweep.optimize(ibfu_sweep.load_study(source, overrides), out)


def load(out):
    storage = JournalStorage(JournalFileBackend(str(out / "optuna.log")))
    return optuna.load_study(study_name=None, storage=storage)


@pytest.mark.slow
def test_a_study_from_a_sweep_to_the_winners_fit(tmp_path):
    path, out = write_study(tmp_path), tmp_path / "out"
    ibfu_sweep.sweep(path, out)
    results = optimize(path, out, {"trials": 10, "from_sweep": True, "holdout": "noise"})
    trials, search = pd.read_parquet(out / "trials.parquet"), results.search
    assert trials["from_sweep"].tolist() == [True] * 4 + [False] * 10
    assert (
        trials["value"].tolist()
        == results.runs.set_index("run_id")["loss"][trials["run_id"]].tolist()
    )
    assert load(out).best_value == trials["value"].min() == search["in_search"]["loss"]
    scores = [search[kind]["winner"]["loss"] for kind in ("fresh_seed", "fresh_noise")]
    assert len({*scores, search["in_search"]["loss"]}) == 3

    fitted = ibfu_sweep.fit(out / "best.toml", tmp_path / "winner").runs.iloc[0]
    assert fitted["run_id"] == search["run_id"] == results.recommended()["run_id"]
    # The trial's draws were a pool's. Each of the loss's three terms is a mean, on a scale of 1.
    error = results.fields.query("run_id == @fitted.run_id")["sd"].max() * fitted["mc_error"]
    assert abs(fitted["loss"] - search["in_search"]["loss"]) < 5 * 3 * error
    names = {each.stem for each in ibfu_sweep.plot(results)}
    assert {"search_history", "search_slices", "search_importances"} <= names
    with pytest.raises(ibfu_sweep.InputError, match="another objective"):
        optimize(path, out, {"objective": "cv_nrmse"})


@pytest.mark.slow
def test_kill_9_a_torn_line_and_a_stale_lock(tmp_path):
    path, out = write_study(tmp_path, extra="[optimize]\ntrials = 14"), tmp_path / "out"
    (tmp_path / "delay").write_text("0.3")
    with background("optimize", path, "--out", out, "--workers", 2, log=tmp_path / "log"):
        wait_for_runs(out, 2)
    assert "RUNNING" in [trial.state.name for trial in load(out).trials]
    with (out / "optuna.log").open("a") as log:
        log.write('{"op_code":4,"worker')
    (out / "optuna.log.lock").symlink_to(out / "optuna.log")
    (tmp_path / "delay").unlink()

    done = command("optimize", path, "--out", out)
    assert done.returncode == 0 and "With a fresh seed" in done.stdout, done.stderr
    trials = load(out).trials
    assert len(trials) == 14 and all(trial.state.is_finished() for trial in trials)
    assert len({trial.params["kappa_sigma"] for trial in trials}) == 14
    assert ibfu_sweep.status(out).state == "finished"


@pytest.mark.slow
def test_several_objectives_in_a_database_with_an_outer_holdout(tmp_path):
    url = f"sqlite:///{tmp_path}/trials.db"
    section = {"trials": 5, "objective": ["cv_elpd", "cv_nrmse"], "storage": url, "holdout": 0.2}
    results = optimize(study_mapping(), tmp_path / "out", section, cv={"folds": 2})
    front = optuna.load_study(study_name="study", storage=url).best_trials
    assert results.trials.query("pareto")["number"].tolist() == [trial.number for trial in front]

    sites = results.folds.groupby("run_id")["site"].agg(set)
    outer = sites[results.search["holdout"]["winner"]["run_id"]]
    assert len(outer) == 2
    for run_id in results.trials["run_id"]:
        fitted = set(results.fields.loc[results.fields["run_id"] == run_id, "site"])
        assert sites[run_id] == fitted == set(range(10)) - outer
    assert "search_pareto" in {path.stem for path in ibfu_sweep.plot(results)}
    assert len(ibfu_sweep.predict(results, observations(3))) == 12


@pytest.mark.slow
def test_poor_trials_are_pruned_between_folds(tmp_path):
    # The further delta_sigma is below the real discrepancy, the worse the prediction.
    section = {"trials": 26, "prune": True, "sampler": "random"}
    section["space"] = {"delta_sigma": {"from": 0.001, "to": 0.3}}
    results = optimize(study_mapping(), tmp_path, section, cv={"folds": 3})
    pruned = results.trials.query("reason == 'pruned between folds'")
    assert len(pruned) and not set(pruned["run_id"]) & set(results.runs["run_id"])
    assert results.folds.groupby("run_id")["fold"].nunique()[pruned["run_id"]].min() == 2


@pytest.mark.slow
def test_neither_an_unconverged_trial_nor_a_failed_one_wins(tmp_path):
    section = {"trials": 12, "space": {"best": {"b": [1, 1.11]}}}
    sampler = {"min_ess": 5000, "max_draws": 300}
    results = optimize(write_study(tmp_path), tmp_path / "out", section, sampler=sampler)
    assert len(results.trials) == 12 and set(results.trials["state"]) <= {"PRUNED", "FAIL"}
    assert not results.search and not (tmp_path / "out" / "best.toml").exists()
    assert not results.complete


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"objective": "loss"}, "needs the true parameters"),
        ({"holdout": "noise"}, "needs problem.truth"),
        ({"space": {"kapa_sigma": [1]}}, "Did you mean 'kappa_sigma'?"),
        ({"space": {"kappa_sigma": {"from": 0, "to": 1}}}, "greater than 0"),
        ({"space": {"seed": [1, 2]}}, "luck"),
    ],
)
def test_faults_are_named_before_anything_is_written(tmp_path, section, message):
    with pytest.raises(ibfu_sweep.InputError, match=re.escape(message)):
        optimize(study_mapping(), tmp_path / "out", section)
    assert not (tmp_path / "out").exists()
