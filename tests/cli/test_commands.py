"""The command, as a user runs it."""

import io
import json
import os
import signal

import pandas as pd
import psutil
import pytest

import ibfu_sweep
from tests.support.processes import alive, assert_same_numbers, background, listening, wait_for_runs
from tests.support.studies import TWELVE, command, wait_for, write_study


@pytest.mark.slow
def test_from_check_to_predict(tmp_path):
    write_study(tmp_path / "line")
    checked = command("check", "line/study.toml", cwd=tmp_path)
    assert "Observations: 10" in checked.stdout and "Runs: 4" in checked.stdout
    assert not (tmp_path / "results").exists()

    fitted = command("fit", "line/study.toml", "--set", "model.method=ib", cwd=tmp_path)
    assert fitted.returncode == 0 and "converged" in fitted.stdout
    swept = command("sweep", "line/study.toml", "--set", "prior.delta_length=0.3", cwd=tmp_path)
    assert swept.returncode == 0 and "Best settings" in swept.stdout
    out = tmp_path / "results" / "line"
    runs = pd.read_parquet(out / "runs.parquet")
    assert runs[["method", "delta_length"]].values.tolist() == [["ib", 0.1]] + [["ibfu", 0.3]] * 4

    status = json.loads(command("status", out, "--json").stdout)
    assert [status[key] for key in ("state", "done", "failed", "left")] == ["finished", 4, 0, 0]
    assert "sensitivity.png" in command("plot", out).stdout
    (tmp_path / "new.csv").write_text("x\n0.25\n0.75\n")
    predicted = pd.read_csv(
        io.StringIO(command("predict", out, "--at", tmp_path / "new.csv").stdout)
    )
    expected = [1.2 + 0.8 * 0.25 + 0.007, 1.2 + 0.8 * 0.75 - 0.021]
    assert predicted.query("kind == 'y'")["mean"].tolist() == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.toml"], "cannot read"),
        (["fit", "study.toml", "--set", "prior.kappa_sigma"], "section.key=value"),
        (["fit", "study.toml", "--out", "model.py"], "a file is in the way"),
        (["sweep", "study.toml", "--set", "sweep.grid.sed=[1]"], "Did you mean 'seed'?"),
        (["sweep", "study.toml", "--workers", "0"], "--workers"),
        (["plot", "."], "not a results folder"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(tmp_path, arguments, message):
    write_study(tmp_path)
    done = command(*arguments, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_a_failed_run_exits_1(tmp_path):
    done = command("sweep", write_study(tmp_path, "best.b = [1, 1.11]"), "--out", tmp_path / "out")
    assert done.returncode == 1 and "the solver diverged" in done.stderr


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_after_a_signal_only_the_missing_runs_are_done(tmp_path, stop, undisturbed):
    path, out = write_study(tmp_path, TWELVE), tmp_path / "out"
    (tmp_path / "delay").write_text("0.1")
    with background("sweep", path, "--out", out, "--workers", 1, log=tmp_path / "log") as driver:
        wait_for_runs(out, 2)
        children = psutil.Process(driver.pid).children(recursive=True)
        driver.send_signal(stop)
        assert driver.wait(60) == (-9 if stop == signal.SIGKILL else 130)
    wait_for(lambda: not alive(children), "the workers to end")
    assert "Traceback" not in (tmp_path / "log").read_text()
    before = ibfu_sweep.open_results(out)
    assert 2 <= len(before.runs) < 12 and len(before.fields) == 40 * len(before.runs)
    assert (out / "runs.parquet").exists() == (stop != signal.SIGKILL)
    assert ibfu_sweep.status(out).state == "stopped"

    (tmp_path / "delay").unlink()
    assert command("sweep", path, "--out", out).returncode == 0
    assert set(before.runs["cpu_seconds"]) < set(ibfu_sweep.open_results(out).runs["cpu_seconds"])
    assert_same_numbers(out, undisturbed)


@pytest.mark.slow
def test_a_running_sweep_is_private_single_threaded_and_holds_its_folder(tmp_path):
    path, out = write_study(tmp_path, TWELVE), tmp_path / "out"
    (tmp_path / "delay").write_text("1")
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    with background("sweep", path, "--out", out, log=tmp_path / "log") as driver:
        os.sched_setaffinity(0, cores)
        wait_for_runs(out, 1)
        worker, runner = psutil.Process(driver.pid).children(recursive=True)
        assert runner.environ()["OPENBLAS_NUM_THREADS"] == "1"
        ports = listening([psutil.Process(driver.pid), worker, runner])
        assert [port.ip for port in ports] == ["127.0.0.1"] * 2
        with pytest.raises(ibfu_sweep.InputError, match=f"in use .*process {driver.pid}"):
            ibfu_sweep.sweep(path, out)
        status = ibfu_sweep.status(out)
        assert status.state == "running" and status.seconds_left > 0
