"""What passes is waited out, and what is final is reported.

What this SLURM does not say, a wrapper around its command says, in the words of SLURM's source.
"""

import re
import time

import pytest

import ibfu_sweep
from tests.support.processes import assert_same_numbers, done, wait_for_runs
from tests.support.studies import wait_for

LAX = "EnforcePartLimits=NO"
FAILED = "sbatch: error: Batch job submission failed:"
POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


def refuse(*lines):
    return "{ " + "".join(f'echo "{line}" >&2; ' for line in lines) + "exit 1; }"


def pend_as(site, reason):
    """Workers wait, and squeue gives that reason."""
    site.admin("scontrol update partition=debug state=down")
    site.wrap("squeue", f'/usr/bin/squeue "$@" | sed "s/PartitionDown/{reason}/"; exit')


@pytest.mark.slow
def test_a_drained_partition_spares_the_healthy_workers(site, undisturbed):
    with site.prepare().under_way() as driver:
        cancelled, healthy = site.workers(2)
        site.wait_for_log("2 workers")
        site.admin(f"scontrol update partition=debug state=drain; scancel {cancelled}")
        site.wait_for_log("inactive or drain")
        assert (
            healthy in site.jobs(state="RUNNING") and f"Lost a worker: job {cancelled}" in site.log
        )
        site.release()
        assert driver.wait(120) == 0
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_so_does_a_final_refusal(site, undisturbed):
    with site.prepare().under_way() as driver:
        cancelled, _ = site.workers(2)
        site.wait_for_log("2 workers")
        site.admin(
            f"scontrol update partition=debug MaxTime=10 OverTimeLimit=60; scancel {cancelled}"
        )
        site.wait_for_log("Carrying on with the workers that there are")
        site.release()
        assert driver.wait(120) == 0
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_a_sweep_with_no_worker_says_why_and_goes_on_when_it_can(site, undisturbed):
    site.wrap("sbatch", "")
    with site.prepare().under_way() as driver:
        site.admin(
            f"scontrol update partition=debug state=drain; scancel {' '.join(site.workers(2))}"
        )
        site.wait_for_log("No run has finished")
        status = site.status()
        assert "inactive or drain" in status["problem"] and status["seconds_left"] is None
        assert len(site.calls("sbatch")) < 12
        site.admin("scontrol update partition=debug state=up")
        site.release()
        assert driver.wait(120) == 0
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_even_a_passing_wait_has_a_limit(site):
    site.admin("scontrol update partition=debug state=down")
    said = site.prepare(max_wait_s=8).run(status=1).stderr
    assert "max_wait_s" in said and "PartitionDown" in said and not site.jobs()


@pytest.mark.site
def test_the_controller_is_down_for_a_minute(site, undisturbed):
    with site.prepare().under_way() as driver:
        with site.controller_down():
            before = done(site.out)
            (site.study / "delay").write_text("0.5")
            (site.study / "hold").unlink()
            time.sleep(60)
            assert done(site.out) > before
        site.release()
        assert driver.wait(120) == 0
    site.finishes_as(undisturbed)


@pytest.mark.site
@pytest.mark.parametrize("reason", ["InvalidAccount", "PartitionNodeLimit", "NewInSlurm30"])
def test_a_reason_that_may_pass_is_waited_out(site, undisturbed, reason):
    pend_as(site, reason)
    with site.prepare().start() as driver:
        first = wait_for(lambda: len(jobs := site.jobs()) == 2 and jobs, "two jobs")
        time.sleep(15)
        assert site.jobs().keys() == first.keys()
        site.admin("scontrol update partition=debug state=up")
        assert driver.wait(120) == 0
    site.finishes_as(undisturbed)


@pytest.mark.site
@pytest.mark.slurm_conf(LAX)
def test_a_doubtful_reason_that_lasts_is_reported(site):
    said = site.prepare(cores=64, patience_s=5).run(status=1).stderr
    assert "will never start: PartitionConfig" in said and not site.jobs()


@pytest.mark.site
def test_every_passing_refusal_is_waited_out(site, undisturbed):
    refusals = [
        "Slurm backup controller in standby mode",
        "Rate limit exceeded, please retry later",
    ]
    count = f"$(wc -l <{site.home}/sbatch.calls)"
    cases = [
        f"[[ {count} != {n} ]] || {refuse(f'{FAILED} {r}')}" for n, r in enumerate(refusals, 1)
    ]
    site.wrap("sbatch", "\n".join(cases))
    assert "standby mode" in site.prepare().run().stderr
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_a_reason_in_a_sentence_can_be_final(site):
    pend_as(site, "Job's QOS not permitted to use this partition (debug allows high not normal)")
    said = site.prepare().run(status=1, timeout=60).stderr
    assert "will never start: Job's QOS not permitted" in said and not site.jobs()


@pytest.mark.site
@pytest.mark.slurm_conf(LAX, "PartitionName=small Nodes=ALL MaxMemPerNode=100")
def test_so_is_too_much_memory(site):
    said = site.prepare(partition="small").run(status=1, timeout=60).stderr
    assert "will never start: MaxMemPerLimit" in said and not site.jobs()


@pytest.mark.site
def test_a_refusal_is_reported_in_slurms_words(site):
    said = site.prepare(partition="nowhere").run(status=1).stderr
    assert "invalid partition specified: nowhere" in said
    assert "time limit is invalid" in site.prepare(walltime="9-0").submit(status=1).stderr


@pytest.mark.site
@pytest.mark.slurm_conf(LAX)
def test_submit_refuses_a_driver_that_could_never_start(site):
    said = site.prepare(driver={"walltime": "9-0"}).submit(status=1).stderr
    assert "PartitionTimeLimit" in said and "log out" not in said
    assert "PartitionConfig" in site.prepare(directives=["-c 64"]).submit(status=1).stderr
    assert not site.jobs()


@pytest.mark.site
@pytest.mark.slurm_conf("MaxJobCount=2", "MinJobAge=2")
def test_a_submit_limit_means_waiting(site):
    filled = site.admin("sbatch --parsable --hold --output=/dev/null --wrap=true")
    with site.prepare("seed = [1]").start() as driver:
        site.wait_for_log("Waiting until SLURM")
        site.admin(f"scancel {filled}")
        assert driver.wait(180) == 0


@pytest.mark.site
def test_where_a_user_has_one_job_the_driver_does_the_runs(site, undisturbed):
    limit = refuse("sbatch: error: QOSMaxSubmitJobPerUserLimit", f"{FAILED} {POLICY}")
    site.wrap("sbatch", f"[[ -z $(/usr/bin/squeue -h) ]] || {limit}")
    site.prepare().submit()
    site.finishes_as(undisturbed, timeout=90)
    assert 'mode = "allocation"' in site.log


@pytest.mark.site
def test_jobs_that_are_cancelled_at_once_are_replaced_ever_more_slowly(site, undisturbed):
    doomed = 'id=$(/usr/bin/sbatch --hold "$@"); /usr/bin/scancel $id; echo $id; exit'
    site.wrap("sbatch", f"[[ ! -e {site.study}/hold ]] || {{ {doomed}; }}")
    site.prepare(jobs=10).hold()
    with site.start() as driver:
        wait_for(lambda: site.calls("sbatch"), "a submission")
        time.sleep(20)
        assert len(site.calls("sbatch")) <= 16
        site.release()
        assert driver.wait(180) == 0
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_lost_workers_are_replaced_and_every_run_appears_once(site, undisturbed):
    with site.prepare().under_way() as driver:
        cancelled, timed_out = site.workers(2)
        site.admin(f"scontrol update job={timed_out} EndTime=now; scancel {cancelled}")
        second = site.workers(2, without=[cancelled, timed_out])
        before = done(site.out)
        (site.study / "hold").unlink()
        wait_for_runs(site.out, before + 2)
        site.hold()
        site.admin(f"scancel --signal=KILL --full {' '.join(second)}")  # with no warning
        site.workers(2, without=second)
        site.release()
        assert driver.wait(120) == 0
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_a_frozen_worker_is_given_up(site, undisturbed):
    site.prepare().slow_down()
    study = site.study / "study.toml"
    study.write_text(study.read_text().replace("[sampler]", "[sampler]\ntimeout_s = 30"))
    with site.start() as driver:
        site.hold_after(2)
        frozen = min(site.workers(2))
        site.wait_for_log("2 workers")
        site.admin(f"scontrol suspend {frozen}")
        site.release()
        assert driver.wait(240) == 0
    assert "has stopped answering" in site.log
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_a_pooled_sweep_survives_the_loss_of_its_workers(site):
    site.prepare("best.a = [0.9, 1]\nkappa_sigma = [0.1, 0.12, 0.14]").hold()
    study = site.study / "study.toml"
    pooled = '[sweep]\nstrategy = "pooled"\n[sweep.grid]'
    study.write_text(study.read_text().replace("[sweep.grid]", pooled))
    with site.start() as driver:
        site.admin(f"scancel {' '.join(site.workers(2))}")
        site.release()
        assert driver.wait(200) == 0
    local = ibfu_sweep.sweep(study, site.home / "local", workers=1)
    assert "pooled" in set(local.runs["strategy"])
    assert_same_numbers(site.out, local.path)


@pytest.mark.site
@pytest.mark.parametrize(
    ("prologue", "said"),
    [
        (["module_that_is_absent load"], r"ended as FAILED.*\| .*module_that_is_absent"),
        (["echo mounting", "sleep 600"], r"did not connect within 3 s.*\| mounting"),
    ],
)
def test_workers_that_cannot_start_end_it_with_their_log(site, prologue, said):
    failed = site.prepare(prologue=prologue, connect_timeout_s=3).run(status=1)
    assert re.search(said, failed.stderr, re.DOTALL) and not site.jobs()


@pytest.mark.site
def test_a_run_that_kills_its_worker_or_never_ends_fails_alone(site):
    site.prepare("best.b = [0.9, 1, 1.22, 1.33]").run("--set", "sampler.timeout_s=20", status=1)
    runs = ibfu_sweep.open_results(site.out).runs
    assert runs["status"].tolist() == ["ok", "ok", "failed", "failed"]
    assert "killed its worker" in runs["error"][2] and "did not end" in runs["error"][3]
