"""What every scheduler's queue must do. Only SLURM and Grid Engine are the real thing."""

import os
import shlex
from dataclasses import replace

import pytest

import ibfu_sweep
from ibfu_sweep.batch import QUEUES
from ibfu_sweep.batch.commands import Refused
from ibfu_sweep.batch.job import ROLES, Request, log_name
from ibfu_sweep.batch.queue import queue_for
from ibfu_sweep.batch.slurm_states import Verdict
from tests.support import stand_ins
from tests.support.processes import assert_same_numbers, wait_for_runs
from tests.support.site import LOGGED_IN
from tests.support.studies import TWELVE, wait_for, write_study

REAL = ("slurm", "sge")
HOLD = {"slurm": "--hold", "pbs": "-h", "lsf": "-H", "sge": "-h", "htcondor": "hold = True"}
TEXT = """it's "$HOME" `a` $(b) \\n %j #\N{LATIN SMALL LETTER E WITH ACUTE}"""
CONTRACT = 4  # tests


@pytest.fixture(params=REAL if LOGGED_IN else [each for each in QUEUES if each not in REAL])
def queue(request, tmp_path, monkeypatch):
    if request.param not in REAL:
        commands = stand_ins.install(tmp_path / "commands", request.param)
        monkeypatch.setenv("PATH", f"{commands}:{os.environ['PATH']}")
    (folder := tmp_path / "it's a $folder").mkdir()
    queue = queue_for(folder, folder / "clusters", request.param)
    yield queue
    (tmp_path / "commands" / "down").unlink(missing_ok=True)
    queue.cancel_all(ROLES, 30)


def submitted(queue, *commands, role="worker", **more):
    request = Request(role, queue.folder, commands, 600, cores=2, memory_mib=200)
    return queue.submit(role, queue.script(replace(request, **more)))


def state(queue, job):
    found = job.among(queue.jobs())
    return found.state if found and found.active else "over"


def test_contract_a_job_is_found_by_name_logs_its_text_and_can_be_cancelled(queue, monkeypatch):
    monkeypatch.setenv("OF_THE_USER", "kept")
    lines = ["# a comment", f"echo $OF_THE_USER; echo {shlex.quote(TEXT)} >&2", "exec sleep 600"]
    job = submitted(queue, *lines)
    log = queue.folder / log_name("worker", job.id)
    wait_for(lambda: log.exists() and log.read_text() == f"kept\n{TEXT}\n", "its log")
    wait_for(lambda: state(queue, job) == "RUNNING", "it to be listed")
    (listed,) = queue_for(queue.folder, queue.record).jobs()  # as another command would find it
    assert (listed.id, listed.role) == (job.id, "worker") and listed.nodes.startswith("node")
    assert not replace(queue, folder=queue.folder.parent).jobs() and not queue.jobs(["driver"])
    assert [each.id for each in queue.cancel_all(["worker"], 60)] == [job.id]
    assert state(queue, job) == "over"
    queue.cancel([job])  # it is gone, which is no fault


def test_contract_a_job_that_dies_at_once_is_seen_to_end(queue):
    job = submitted(queue, "exit 3")
    wait_for(lambda: state(queue, job) == "over", "its end")


def test_contract_a_held_job_is_pending_with_a_reason_that_is_not_final(queue):
    job = submitted(queue, "true", directives=[HOLD[queue.scheduler]])
    listed = wait_for(lambda: (j := job.among(queue.jobs())).reason != "None" and j, "its reason")
    assert listed.state == "PENDING" and listed.reason and listed.verdict is not Verdict.FINAL
    script = queue.script(Request("worker", queue.folder, ["true"], 600, 2, memory_mib=200))
    assert not queue.never_starts(listed, script)


def test_contract_a_refusal_is_final_and_in_the_schedulers_words(queue):
    wrong = {"directives": ["requirements = nowhere("]}
    with pytest.raises(Refused, match=r"(?i)nowhere|unknown queue") as raised:
        submitted(queue, "true", **wrong if queue.title == "HTCondor" else {"partition": "nowhere"})
    assert raised.value.verdict is Verdict.FINAL


@pytest.mark.slow
def test_slurm_keeps_it(site):
    site.pytest(__file__, "-k", "test_contract and slurm", passed=CONTRACT)


@pytest.mark.slow
def test_grid_engine_keeps_it(grid_engine):
    grid_engine.pytest(__file__, "-k", "test_contract and sge", passed=CONTRACT)


def test_a_server_that_is_away_is_waited_for(queue, tmp_path):
    (tmp_path / "commands" / "down").touch()
    for call in (queue.jobs, lambda: submitted(queue, "true")):
        with pytest.raises(Refused) as raised:
            call()
        assert raised.value.verdict is Verdict.PASSING


@pytest.mark.parametrize(("stated", "asked"), [(None, 4096), (200, 200)])
def test_a_job_of_htcondors_always_asks_for_memory(tmp_path, stated, asked):
    request = Request("worker", tmp_path, ["true"], 600, cores=2, memory_mib=stated)
    script = queue_for(tmp_path, tmp_path / "clusters", "htcondor").script(request)
    assert "RequestMemory" in script and f"DaskWorkerMemory = {asked << 20}\n" in script


@pytest.mark.site
def test_a_submitted_sweep_outlives_a_worker_and_its_own_walltime(queue, tmp_path, undisturbed):
    study, out = write_study(tmp_path / "study", TWELVE), queue.folder
    (study.parent / "delay").write_text("0.3")
    profile = {"scheduler": queue.scheduler, "host": "127.0.0.1", "jobs": 2, "cores": 1}
    profile |= {"poll_s": 2, "driver": {"walltime": "1:00"}}
    first = ibfu_sweep.submit("sweep", study, out, cluster=profile).job_id
    wait_for_runs(out, 2)
    (study.parent / "hold").touch()
    queue.cancel([job for job in queue.jobs(["worker"]) if job.active][:1])
    wait_for(lambda: "will carry on" in (out / "logs" / "driver.log").read_text(), "the walltime")
    (study.parent / "hold").unlink()
    wait_for(lambda: ibfu_sweep.status(out).state == "finished", "the end", 240)
    log = (out / "logs" / "driver.log").read_text()
    assert "Lost a worker" in log and f"Job {first} " not in log and "Traceback" not in log
    assert_same_numbers(out, undisturbed)
