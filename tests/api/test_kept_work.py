"""An interruption loses only the tasks under way, and changes no number."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.driver.progress import Progress
from ibfu_sweep.errors import Interrupted
from ibfu_sweep.search.source import Counts
from tests.support.pools import watching
from tests.support.processes import assert_same_numbers, background, wait_for_runs
from tests.support.studies import command, observations, study_mapping, write_study

QUIET = {"cluster": "serial", "progress": False}
SPACE = {"kappa_sigma": {"from": 0.05, "to": 0.3}}


def curved(x, theta):
    return np.exp(theta[:, 0] - 1) + np.exp(theta[:, 1] * x[:, 0]) / 2


def in_steps(run, study, out, step):
    """Stopped after every so many tasks. It gives all the tasks that ended."""
    every = []
    while True:
        with suppress(Interrupted), watching(step) as ended:
            run(study, out, **QUIET)
            return every + ended
        every += ended


@pytest.mark.slow
def test_a_cross_validated_pool_keeps_its_anchors_and_the_fits_that_wait(tmp_path, seed):
    """Its caps make it take several anchors, and the odd value makes one fold need a refit."""
    observed = observations()
    observed.loc[4, "y"] += 1
    grid = {"kappa_sigma": [0.1, 0.2], "delta_sigma": [0.05, 0.1]}
    overrides = {"seed": seed, "cv.folds": 2, "sampler": {"min_ess": 1200, "max_draws": 3000}}
    overrides["sweep"] = {"grid": grid, "strategy": "pooled"}
    study = ibfu_sweep.load_study(study_mapping(simulator=curved, observations=observed), overrides)
    with watching() as once:
        ibfu_sweep.sweep(study, tmp_path / "once", **QUIET)
    assert any(task.stage for task, _ in once) and any(task.fold is not None for task, _ in once)

    def anchors(tasks):
        return [(task.fold, task.stage) for task, _ in tasks if task.stage is not None]

    stepped = in_steps(ibfu_sweep.sweep, study, tmp_path / "steps", 2)
    assert anchors(stepped) == anchors(once)
    columns = ["run_id", "log_evidence", "cv_elpd", "rmse_y", "converged"]
    one, other = (ibfu_sweep.open_results(tmp_path / k).runs[columns] for k in ("once", "steps"))
    pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert not (tmp_path / "steps" / "pools").exists()


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["auto", "tpe", "random"])
def test_a_search_that_is_stopped_again_and_again_equals_one_that_was_not(sampler, tmp_path):
    section = {"trials": 13, "space": SPACE, "sampler": sampler}
    study = ibfu_sweep.load_study(write_study(tmp_path), {"optimize": section})
    with watching() as ended:
        once = ibfu_sweep.optimize(study, tmp_path / "once", **QUIET)
    in_steps(ibfu_sweep.optimize, study, tmp_path / "steps", 3)
    pd.testing.assert_frame_equal(once.trials, ibfu_sweep.open_results(tmp_path / "steps").trials)
    sampled = [result for task, result in ended if getattr(result, "anchor", None)]
    assert 0 < len(sampled) <= 13 / 2  # the others needed no fit


@pytest.mark.slow
def test_so_does_one_that_is_killed(tmp_path):
    extra = "[optimize]\ntrials = 16\nobjective = 'cv_elpd'\n[optimize.space]\n"
    path = write_study(tmp_path, extra=extra + "kappa_sigma = { from = 0.02, to = 1 }")
    for count in (3, 9):
        options = "--out", tmp_path / "killed", "--workers", 1
        with background("optimize", path, *options, log=tmp_path / "log"):
            wait_for_runs(tmp_path / "killed", count)
    for name in ("killed", "once"):
        assert command("optimize", path, "--out", tmp_path / name, "--workers", 1).returncode == 0
    assert_same_numbers(tmp_path / "killed", tmp_path / "once")
    assert len({(tmp_path / name / "best.toml").read_text() for name in ("killed", "once")}) == 1


def test_work_on_unfinished_runs_moves_the_progress_and_gives_an_estimate(capsys, monkeypatch):
    clock = iter([0.0, 10.0])
    monkeypatch.setattr("ibfu_sweep.driver.progress.time.monotonic", lambda: next(clock))
    progress = Progress("sweep", shown=True)
    progress.update(Counts(256), 2)
    progress.under_way = 64
    progress.update(Counts(256), 2)
    monkeypatch.undo()
    line = capsys.readouterr().err.splitlines()[-1]
    assert line == "sweep: 0 of 256, 25% of the work, 2 workers, about 30 s left"
