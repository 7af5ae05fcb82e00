"""Faults on a real SLURM, which `make test-slow` starts."""

import json
import os
import re
import resource
import signal
import socket
import ssl
import stat
import subprocess
import sys
import tempfile
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import ibfu_sweep
from ibfu_sweep.cluster.slurm.commands import cancel_all, queue
from tests.support.processes import assert_same_numbers, done, listening, wait_for_runs
from tests.support.slurm import Sweep, require, slurm
from tests.support.studies import ROOT, TWELVE, command, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def sweep(tmp_path):
    require()
    sweep = Sweep(tmp_path, tmp_path / "out")
    yield sweep
    cancel_all(sweep.out, ["driver", "worker"], wait_s=0)


@contextmanager
def under_way(sweep):
    """A driver that has stored some runs, and whose workers are held in the next ones."""
    (sweep.home / "delay").write_text("0.3")
    with sweep.start() as driver:
        wait_for_runs(sweep.out, 2)
        sweep.hold()
        yield driver


def test_a_submitted_sweep_gives_the_local_numbers(sweep, undisturbed):
    sweep.home /= "it's $HOME"
    sweep.out = sweep.home / 'a "b" $(touch c) `d` %j #\N{LATIN SMALL LETTER E WITH ACUTE}'
    sweep.prepare(cores=2, prologue=['echo "prologue of $SLURM_JOB_ID"']).hold()
    stray = {"SBATCH_JOB_NAME": "x", "SBATCH_TIMELIMIT": "9-0", "SLURM_MEM_PER_CPU": "1"}
    sent = sweep.submit(env=os.environ | stray)
    assert sent.returncode == 0, sent.stderr
    assert sweep.jobs("driver") == [sent.stdout.strip()]
    (sweep.home / "study.toml").rename(sweep.home / "moved.toml")  # the job has its own copy

    workers = sweep.wait_for_workers(2)
    with pytest.raises(ibfu_sweep.InputError, match="already has a driver"):
        ibfu_sweep.submit("sweep", sweep.home / "moved.toml", sweep.out, cluster={})
    sweep.release()
    sweep.wait_until_finished()
    assert_same_numbers(sweep.out, undisturbed)
    assert {path.name for path in (sweep.out / "logs").iterdir()} == {"driver.log", "workers.log"}
    assert f"prologue of {workers[0]}" in (sweep.out / "logs" / "workers.log").read_text()
    assert len(list(sweep.out.rglob("*"))) < 20 and not (sweep.out / ".link").exists()


def test_a_submitted_study_of_curves_and_correlated_errors_gives_the_local_numbers(sweep):
    cases = ROOT / "tests" / "shapes" / "cases" / "wide-curves"
    sweep.prepare()
    (sweep.home / "study.toml").unlink()
    ibfu_sweep.init(sweep.home, observations=cases / "obs.csv", simulations=cases / "runs.csv")
    np.savetxt(sweep.home / "errors.csv", 1e-4 * (np.eye(6) + 0.5), delimiter=",")
    changes = {"problem.noise_covariance": "errors.csv", "sampler.min_ess": 50}
    study = ibfu_sweep.load_study(sweep.home, changes | {"sweep.grid": {"method": ["ibfu", "koh"]}})
    ibfu_sweep.submit("sweep", study, sweep.out, cluster=sweep.home / "site.toml")
    local = ibfu_sweep.sweep(study, sweep.home / "local", cluster="serial")
    sweep.wait_until_finished()
    assert local.complete
    assert_same_numbers(sweep.out, local.path)


def test_a_pooled_sweep_survives_the_loss_of_its_workers(sweep):
    sweep.prepare("best.a = [0.9, 1]\nkappa_sigma = [0.1, 0.12, 0.14]").hold()
    study = sweep.home / "study.toml"
    study.write_text(
        study.read_text().replace("[sweep.grid]", '[sweep]\nstrategy = "pooled"\n[sweep.grid]')
    )
    with sweep.start() as driver:
        slurm("scancel", *sweep.wait_for_workers(2))
        sweep.release()
        assert driver.wait(200) == 0
    local = ibfu_sweep.sweep(study, sweep.home / "local", workers=1)
    assert "pooled" in set(local.runs["strategy"])
    assert_same_numbers(sweep.out, local.path)


def test_lost_workers_are_replaced_and_every_run_appears_once(sweep, undisturbed):
    with under_way(sweep.prepare()) as driver:
        cancelled, timed_out = sweep.wait_for_workers(2)
        slurm("scontrol", "update", f"job={timed_out}", "EndTime=now")
        slurm("scancel", cancelled)
        second = sweep.wait_for_workers(2, without=[cancelled, timed_out])
        assert {job.id: job.state for job in queue(sweep.out)}[timed_out] in (
            "TIMEOUT",
            "COMPLETING",
        )
        before = done(sweep.out)
        (sweep.home / "hold").unlink()
        wait_for_runs(sweep.out, before + 2)
        sweep.hold()
        slurm("scancel", "--signal=KILL", "--full", *second)  # all at once, and with no warning
        sweep.wait_for_workers(2, without=second)
        sweep.release()
        assert driver.wait(120) == 0
    assert "Traceback" not in (sweep.home / "log").read_text()
    assert_same_numbers(sweep.out, undisturbed)


def test_a_driver_near_its_walltime_requeues_itself_and_finishes(sweep, undisturbed):
    sweep.prepare(jobs=1, driver={"walltime": "00:10:00"})
    (sweep.home / "delay").write_text("0.3")
    job_id = sweep.submit().stdout.strip()
    wait_for_runs(sweep.out, 1)
    sweep.hold()
    slurm("scontrol", "update", f"job={job_id}", "TimeLimit=2")  # SLURM itself sends the warning
    log = sweep.out / "logs" / "driver.log"
    wait_for(lambda: "walltime is near" in log.read_text(), "the warning")
    assert (sweep.out / "runs.parquet").exists()
    slurm("scontrol", "update", f"job={job_id}", "TimeLimit=10")
    sweep.release()
    sweep.wait_until_finished()
    assert "Restarts=1" in slurm("scontrol", "show", "job", job_id)
    assert_same_numbers(sweep.out, undisturbed)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cancels_the_jobs(sweep, stop):
    with under_way(sweep.prepare()) as driver:
        driver.send_signal(stop)
        assert driver.wait(60) == 130
    assert not sweep.jobs() and not (sweep.out / ".link").exists()
    assert (sweep.out / "runs.parquet").exists()
    assert "Traceback" not in (sweep.home / "log").read_text()


def test_after_kill_9_orphans_are_cancelled_and_nothing_is_lost(sweep, undisturbed):
    with under_way(sweep.prepare()) as driver:
        orphans = sweep.wait_for_workers(2)
        slurm("scontrol", "suspend", orphans[0])  # a worker that is awake leaves by itself
        driver.kill()
    before = ibfu_sweep.open_results(sweep.out).runs
    sweep.release()
    assert orphans[0] in sweep.jobs()
    again = sweep.run()
    assert again.returncode == 0 and "that an earlier driver left" in again.stderr
    assert not sweep.jobs()
    assert set(before["cpu_seconds"]) < set(ibfu_sweep.open_results(sweep.out).runs["cpu_seconds"])
    assert_same_numbers(sweep.out, undisturbed)


def test_a_refusal_is_reported_in_slurms_words(sweep):
    refused = sweep.prepare(partition="nowhere").run()
    assert refused.returncode == 1 and "invalid partition specified: nowhere" in refused.stderr
    assert "Traceback" not in refused.stderr
    refused = sweep.prepare(walltime="9-0").submit()
    assert refused.returncode == 1 and "time limit is invalid" in refused.stderr


def test_a_submit_limit_means_waiting(sweep, monkeypatch):
    with tempfile.TemporaryDirectory(dir="/tmp") as home, monkeypatch.context() as patch:
        patch.setenv("LOCAL_SLURM_EXTRA", "MaxJobCount=2\nMinJobAge=2")
        patch.setenv("SLURM_CONF", f"{home}/slurm.conf")
        slurm(ROOT / "slurm" / "local-slurm", "up", home)
        try:
            filler = ["sbatch", "--parsable", "--hold", "--output=/dev/null", "--wrap=true"]
            filled = slurm(*filler)  # that limit admits one job
            with sweep.prepare("seed = [1]").start() as driver:
                wait_for(
                    lambda: "Waiting until SLURM" in (sweep.home / "log").read_text(), "a wait"
                )
                assert driver.poll() is None
                slurm("scancel", filled)
                assert driver.wait(180) == 0
        finally:
            slurm(ROOT / "slurm" / "local-slurm", "down", home)


@pytest.mark.parametrize(
    ("prologue", "said"),
    [
        (["module_that_is_absent load"], r"ended as FAILED.*\| .*module_that_is_absent"),
        (["echo mounting", "sleep 600"], r"did not connect within 3 s.*\| mounting"),
    ],
)
def test_workers_that_cannot_start_end_it_with_their_log(sweep, prologue, said):
    failed = sweep.prepare(prologue=prologue, connect_timeout_s=3).run()
    assert failed.returncode == 1 and re.search(said, failed.stderr, re.DOTALL), failed.stderr
    assert not sweep.jobs()


def test_a_run_that_kills_its_worker_or_never_ends_fails_alone(sweep):
    ended = sweep.prepare("best.b = [0.9, 1, 1.22, 1.33]").run("--set", "sampler.timeout_s=15")
    runs = ibfu_sweep.open_results(sweep.out).runs
    assert ended.returncode == 1 and runs["status"].tolist() == ["ok", "ok", "failed", "failed"]
    assert "killed its worker" in runs["error"][2] and "did not end" in runs["error"][3]


def test_a_full_disk_is_a_clear_error_and_what_was_stored_opens(sweep, undisturbed):
    sweep.prepare().out.mkdir()
    small = ["mount", "-t", "tmpfs", "-o", "size=140k", "tmpfs", sweep.out]
    mounted = subprocess.run(small).returncode == 0

    def limit_files():  # where mounting is not allowed; the jobs inherit it
        if not mounted:
            resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    try:
        full = sweep.run(preexec_fn=limit_files)
        assert full.returncode == 1 and "Traceback" not in full.stderr
        assert re.search("cannot write .*(No space left|File too large)", full.stderr)
        stored = ibfu_sweep.open_results(sweep.out)
        assert 0 < len(stored.runs) < 12 and len(stored.fields) == 40 * len(stored.runs)
        assert not sweep.jobs()
        if mounted:
            slurm("mount", "-o", "remount,size=20m", sweep.out)
        assert sweep.run().returncode == 0
        assert_same_numbers(sweep.out, undisturbed)
    finally:
        if mounted:
            slurm("umount", "--lazy", sweep.out)


def test_one_allocation_needs_no_further_jobs(sweep, undisturbed):
    sweep.prepare(mode="allocation")
    (sweep.home / "delay").write_text("0.3")
    job_id = sweep.submit().stdout.strip()
    wait_for_runs(sweep.out, 1)
    sweep.hold()
    slurm("scancel", f"{job_id}.0")  # the workers' step, which is replaced too
    sweep.release()
    sweep.wait_until_finished()
    assert [job.id for job in queue(sweep.out)] == [job_id]
    assert_same_numbers(sweep.out, undisturbed)


def test_spare_workers_go_and_those_that_stay_are_closed_to_strangers(sweep):
    with sweep.prepare("best.b = [0.8, 0.9, 1, 1.55]", jobs=3).start() as driver:
        wait_for_runs(sweep.out, 3)
        (last,) = wait_for(lambda: len(jobs := sweep.jobs()) == 1 and jobs, "one worker to be left")
        link = sweep.out / ".link"
        modes = {stat.S_IMODE(path.stat().st_mode) for path in link.iterdir()}
        assert (stat.S_IMODE(link.stat().st_mode), modes) == (0o700, {0o600})

        pids = re.findall(r"^(\d+)", slurm("scontrol", "listpids", last), re.MULTILINE)
        ours = [psutil.Process(driver.pid), *(psutil.Process(int(pid)) for pid in pids)]
        ports = wait_for(lambda: len(found := listening(ours)) >= 2 and found, "the worker's port")
        assert [port.ip for port in ports] == ["127.0.0.1"] * 2
        keyless = ssl.create_default_context(cafile=link / "certificate.pem")
        keyless.check_hostname = False
        for port in ports:
            with pytest.raises((ssl.SSLError, ConnectionError)):
                connection = socket.create_connection(port, timeout=30)
                with keyless.wrap_socket(connection, suppress_ragged_eofs=False) as secured:
                    secured.recv(1)
        (sweep.home / "mended").touch()
        assert driver.wait(60) == 0


def test_status_explains_pending_jobs_and_cancel_stops_only_ours(sweep, tmp_path):
    other = Sweep(tmp_path / "other", tmp_path / "other" / "out")
    other.prepare(directives=["--begin=now+1hour"]).submit()
    try:
        waiting = json.loads(command("status", other.out, "--json").stdout)
        assert (waiting["state"], waiting["left"]) == ("queued", 12)
        assert [(job["state"], job["reason"]) for job in waiting["jobs"]] == [
            ("PENDING", "BeginTime")
        ]

        sweep.prepare(TWELVE).hold()
        sweep.submit()
        workers = sweep.wait_for_workers(2)
        assert f"worker job {workers[0]}: RUNNING" in command("status", sweep.out).stdout
        assert f"worker job {workers[1]}" in command("cancel", sweep.out).stdout
        assert not sweep.jobs() and not sweep.jobs("driver") and other.jobs("driver")
        assert ibfu_sweep.status(sweep.out).state == "stopped"
    finally:
        ibfu_sweep.cancel(other.out)
    assert not other.jobs("driver")


def test_trying_a_profile(sweep):
    tried = command("try-cluster", sweep.prepare().home / "site.toml", "--out", sweep.out)
    assert tried.returncode == 0 and "reached the scheduler over TLS" in tried.stdout

    # The same package, but for its version.
    older = "import ibfu_sweep, runpy, sys; ibfu_sweep.__version__ = '0.0'; del sys.argv[1:4]; "
    older += "runpy.run_module('ibfu_sweep.cluster.worker', run_name='__main__')"
    sweep.prepare(python=f'{sys.executable} -c "{older}"')
    with pytest.raises(ibfu_sweep.ClusterError, match=r"has 0\.0"):
        ibfu_sweep.try_cluster(sweep.home / "site.toml", sweep.out)
    assert not list(sweep.out.iterdir())


def test_an_optuna_study_survives_a_killed_driver_and_a_cancelled_worker(sweep):
    sweep.command = "optimize"
    sweep.prepare("seed = [1]\n[optimize]\ntrials = 12")
    with under_way(sweep) as driver:
        first = sweep.wait_for_workers(2)
        driver.kill()
    with sweep.start() as driver:
        cancelled, _ = sweep.wait_for_workers(2, without=first)
        slurm("scancel", cancelled)
        sweep.wait_for_workers(2, without=[*first, cancelled])
        sweep.release()
        assert driver.wait(180) == 0
    trials = ibfu_sweep.open_results(sweep.out).trials
    assert trials["state"].tolist() == ["COMPLETE"] * 12 and trials["run_id"].is_unique
    assert not sweep.jobs()
