"""The driver's life on a cluster: its job, its walltime, its lock, and stopping it."""

import shutil
import signal
import time

import numpy as np
import pytest

import ibfu_sweep
from tests.support.processes import assert_same_numbers, done
from tests.support.site import Site
from tests.support.studies import ROOT, wait_for

IMPATIENT = "SlurmdTimeout=12"


@pytest.mark.slow
def test_a_submitted_sweep_gives_the_local_numbers_and_its_report(site, undisturbed):
    site.study = site.home / "it's $HOME"
    site.out = site.home / 'a "b" $(touch c) `d` %j #\N{LATIN SMALL LETTER E WITH ACUTE}'
    site.prepare(cores=2, prologue=['echo "prologue of $SLURM_JOB_ID"']).hold()
    site.variables |= {"SBATCH_JOB_NAME": "x", "SBATCH_TIMELIMIT": "9-0", "SLURM_MEM_PER_CPU": "1"}
    job = site.submit("--report").stdout.strip()
    assert list(site.jobs("driver")) == [job]
    (site.study / "study.toml").rename(site.study / "moved.toml")  # the job has its own copy

    workers = site.workers(2)
    again = ["submit", "sweep", site.study / "moved.toml", *site.arguments[2:]]
    assert "already has a driver" in site.command(*again, status=2).stderr
    site.finishes_as(undisturbed)
    assert {path.name for path in (site.out / "logs").iterdir()} == {"driver.log", "workers.log"}
    assert f"prologue of {min(workers)}" in (site.out / "logs" / "workers.log").read_text()
    assert (site.out / "report.html").exists() and (site.out / "figures/posterior.png").exists()
    assert len(list(site.out.iterdir())) < 20


@pytest.mark.site
@pytest.mark.slurm_conf(IMPATIENT)
def test_a_requeued_driver_takes_over_from_its_old_self(site, undisturbed):
    job, node = site.prepare(jobs=1).submitted_and_under_way()
    before = ibfu_sweep.open_results(site.out).runs
    site.do("cut", node)
    site.wait_for_log("another driver has taken over")
    assert site.jobs("driver")[job] != node
    site.do("mend", node)
    site.finishes_as(undisturbed)
    assert set(before["cpu_seconds"]) < set(ibfu_sweep.open_results(site.out).runs["cpu_seconds"])


@pytest.mark.site
@pytest.mark.slurm_conf(IMPATIENT)
def test_the_drivers_node_crashes(site, undisturbed):
    _, node = site.prepare().submitted_and_under_way()
    site.do("crash", node)
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_the_drivers_node_is_cut_off_for_two_minutes(site, undisturbed):
    _, node = site.prepare().submitted_and_under_way()
    site.do("cut", node)
    time.sleep(120)
    status = site.status()
    assert status["state"] == "running" and status["seconds_left"] is None
    assert "no run has finished" in status["problem"]
    site.do("mend", node)
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_an_administrator_requeues_the_driver(site, undisturbed):
    job, _ = site.prepare().submitted_and_under_way()
    site.admin(f"scontrol requeue {job}")
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_a_driver_near_its_walltime_requeues_itself(site, undisturbed):
    job, _ = site.prepare(jobs=1, driver={"walltime": "00:10:00"}).submitted_and_under_way()
    site.admin(f"scontrol update job={job} TimeLimit=2")  # SLURM itself sends the warning
    site.wait_for_log("walltime is near")
    assert (site.out / "runs.parquet").exists()
    site.admin(f"scontrol update job={job} TimeLimit=10")
    site.finishes_as(undisturbed)
    assert "Restarts=1" in site.admin(f"scontrol show job {job}")


def warn_of_walltime(site, job, node):
    pid = site.root(
        node, f"scontrol listpids {job} | awk '$3 == \"batch\" && $4 == 0 {{print $1}}'"
    )
    site.root(node, f"kill -USR1 {pid}")


@pytest.mark.site
def test_the_controller_is_away_at_the_walltime(site, undisturbed):
    job, node = site.prepare().submitted_and_under_way()
    with site.controller_down():
        warn_of_walltime(site, job, node)
        site.wait_for_log("walltime is near")
        time.sleep(70)
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_where_requeueing_is_forbidden_the_driver_submits_itself(site, undisturbed):
    refusal = "echo 'Requested operation is presently disabled for job' >&2; exit 1"
    site.wrap("scontrol", f"[[ $1 != requeue ]] || {{ {refusal}; }}")
    warn_of_walltime(site, *site.prepare().submitted_and_under_way())
    site.wait_for_log("will carry on")
    site.finishes_as(undisturbed)


@pytest.mark.site
@pytest.mark.parametrize("number", ["ENOLCK", "ENOSYS", "524"])
def test_without_flock_a_folder_still_has_one_driver(site, undisturbed, number):
    """The file system is faked, by what flock gives on Lustre and on some NFS."""
    (site.home / "fake").mkdir()
    (site.home / "fake" / "sitecustomize.py").write_text(
        f"import fcntl\nfrom errno import *\ndef fail(*_):\n    raise OSError({number}, 'no locks')"
        "\nfcntl.flock = fcntl.lockf = fail\n"
    )
    site.variables["PYTHONPATH"] = f"{site.home}/fake:{site.variables['PYTHONPATH']}"
    job, node = site.prepare().submitted_and_under_way()
    assert f"on {node}, SLURM job {job}" in site.run(status=2).stderr
    site.admin(f"scancel --signal=KILL --full {job}")
    site.release()
    site.run()  # from another host, once the dead driver's lease has run out
    site.finishes_as(undisturbed)


@pytest.mark.site
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cancels_the_jobs(site, stop):
    with site.prepare().under_way() as driver:
        driver.python.send_signal(stop)
        assert driver.wait(60) == 130
    assert not site.jobs() and not (site.out / ".link").exists()
    assert (site.out / "runs.parquet").exists() and "Traceback" not in site.log


@pytest.mark.site
def test_after_kill_9_orphans_are_cancelled_and_nothing_is_lost(site, undisturbed):
    with site.prepare().under_way() as driver:
        orphan = min(site.workers(2))
        site.admin(f"scontrol suspend {orphan}")  # a worker that is awake leaves by itself
        driver.python.kill()
    before = ibfu_sweep.open_results(site.out).runs
    site.release()
    assert orphan in site.jobs()
    assert "that an earlier driver left" in site.run().stderr
    assert set(before["cpu_seconds"]) < set(ibfu_sweep.open_results(site.out).runs["cpu_seconds"])
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_status_explains_pending_jobs_and_cancel_stops_only_ours(site):
    other = Site(site.folder)
    other.out = site.home / "other"
    other.prepare(directives=["--begin=now+1hour"]).submit()
    waiting = other.status()
    assert (waiting["state"], waiting["left"]) == ("queued", 12)
    assert [(job["state"], job["reason"]) for job in waiting["jobs"]] == [("PENDING", "BeginTime")]

    site.prepare().hold()
    site.submit()
    first, second = site.workers(2)
    assert f"worker job {first}: RUNNING" in site.command("status", site.out).stdout
    assert f"worker job {second}" in site.command("cancel", site.out).stdout
    assert list(site.jobs()) == [waiting["jobs"][0]["id"]]
    assert site.status()["state"] == "stopped"


@pytest.mark.site
def test_cancel_stops_the_driver_while_the_controller_is_down(site, undisturbed):
    site.prepare().submitted_and_under_way()
    with site.controller_down():
        said = site.command("cancel", site.out, status=1).stderr
        assert "the driver has stopped" in said and "Interrupted" in site.log
    site.command("cancel", site.out)
    assert not site.jobs()
    site.release()
    site.submit()
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_a_driver_that_was_cancelled_in_vain_ends_when_it_starts(site):
    job = site.prepare(directives=["--begin=now+1hour"]).submit().stdout.strip()
    with site.controller_down():
        site.command("cancel", site.out, status=1)
    site.admin(f"scontrol update job={job} StartTime=now")
    wait_for(lambda: not site.jobs(), "the end")
    assert "Interrupted" in site.log and not done(site.out)


@pytest.mark.site
def test_a_full_disk_is_a_clear_error_and_what_was_stored_opens(site, undisturbed):
    """Only the driver's host has that disk, so the workers are its own."""
    site.prepare()
    site.admin(f"mount --mkdir -t tmpfs -o size=140k,mode=777 tmpfs {site.out}")
    arguments = [*site.arguments[:4], "--workers", 1]
    assert "No space left" in site.command(*arguments, status=1).stderr
    assert 0 < site.status()["done"] < 12
    site.admin(f"mount -o remount,size=20m {site.out}")
    site.command(*arguments)
    site.admin(f"cp -r {site.out} {site.home}/copy")
    assert_same_numbers(site.home / "copy", undisturbed)


@pytest.mark.site
def test_an_optuna_study_survives_a_killed_driver_and_a_cancelled_worker(site):
    site.verb = "optimize"
    with site.prepare("seed = [1]\n[optimize]\ntrials = 12").under_way():
        first = site.workers(2)
    with site.start() as driver:
        cancelled = min(site.workers(2, without=first))
        site.admin(f"scancel {cancelled}")
        site.workers(2, without=[*first, cancelled])
        site.release()
        assert driver.wait(180) == 0
    trials = ibfu_sweep.open_results(site.out).trials
    assert trials["state"].tolist() == ["COMPLETE"] * 12 and trials["run_id"].is_unique
    assert not site.jobs()


@pytest.mark.site
def test_a_submitted_study_of_curves_and_correlated_errors_gives_the_local_numbers(site):
    site.prepare()
    shutil.rmtree(site.study)
    cases = shutil.copytree(ROOT / "tests" / "shapes" / "cases" / "wide-curves", site.home / "data")
    ibfu_sweep.init(site.study, observations=cases / "obs.csv", simulations=cases / "runs.csv")
    np.savetxt(site.study / "errors.csv", 1e-4 * (np.eye(6) + 0.5), delimiter=",")
    changes = ["problem.noise_covariance=errors.csv", "sampler.min_ess=50"]
    changes = [f"--set={each}" for each in [*changes, "sweep.grid={method=['ibfu', 'koh']}"]]
    site.submit(*changes)
    site.command("sweep", site.study, "--out", site.home / "local", "--cluster=serial", *changes)
    site.finishes_as(site.home / "local")
