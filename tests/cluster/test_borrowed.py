"""A Dask cluster of the user's own."""

import json
import socket
import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client, LocalCluster

import ibfu_sweep
from ibfu_sweep.store import lock
from tests.support.processes import assert_same_numbers, wait_for_runs
from tests.support.programs import Scripted
from tests.support.studies import TWELVE, command, wait_for, write_study

QUIET = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "n_workers": 1,
    "threads_per_worker": 2,
}


@pytest.fixture
def cluster():
    with LocalCluster(**QUIET, processes=False, protocol="tcp") as cluster:
        yield cluster


def runners():
    below = psutil.Process().children(recursive=True)
    return [each for each in below if "ibfu_sweep.cluster.runner" in each.cmdline()]


def traces(cluster):
    scheduler, (worker,) = cluster.scheduler, cluster.workers.values()
    shared = scheduler.extensions["variables"].variables
    kept = [scheduler.tasks, scheduler.workers, scheduler.worker_plugins, scheduler.plugins]
    return [*map(set, [*kept, scheduler.clients, shared, worker.plugins, worker.data]), runners()]


@pytest.mark.slow
def test_dask_holds_the_backlog_and_the_cluster_is_left_as_it_was(cluster, tmp_path, undisturbed):
    study, before = write_study(tmp_path, TWELVE), traces(cluster)
    (tmp_path / "hold").touch()
    with ThreadPoolExecutor(1) as thread:
        sweeping = thread.submit(ibfu_sweep.sweep, study, tmp_path / "out", cluster=cluster)
        try:
            tasks = cluster.scheduler.tasks
            wait_for(lambda: len(tasks) == 12 and len(runners()) == 2, "the backlog")
            assert Counter(task.state for task in tasks.values())["queued"] >= 9
            assert not any(task.worker_restrictions for task in tasks.values())
            assert {task.prefix.name for task in tasks.values()} == {"fit"}
        finally:
            (tmp_path / "hold").unlink()
        assert sweeping.result().complete
    assert_same_numbers(tmp_path / "out", undisturbed)
    wait_for(lambda: traces(cluster) == before, "it to be as it was", 20)


@pytest.mark.slow
def test_a_program_is_run_by_workers_that_cannot_see_the_folder(cluster, tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "value").write_text("1.5")
    study = Scripted(tmp_path, files=["data"], command="cp data/value out.txt")
    monkeypatch.setattr(lock, "sign_of", lambda _: tmp_path / "unseen")
    with Client(cluster, set_as_default=False) as client:
        made = ibfu_sweep.simulate(study, 3, study.out, cluster=client, workers=1, progress=False)
        assert client.status == "running"
    assert made.table["y"].tolist() == [1.5] * 3 and not list(study.out.glob("simulations/0*"))


@pytest.mark.slow
def test_a_closed_cluster_is_refused_and_one_that_closes_is_named(cluster, tmp_path):
    study, client = write_study(tmp_path), Client(cluster, set_as_default=False)
    (tmp_path / "hold").touch()

    def close():
        wait_for(runners, "a run")
        client.close()

    threading.Thread(target=close).start()
    try:
        with pytest.raises(ibfu_sweep.ClusterError, match="was closed"):
            ibfu_sweep.sweep(study, tmp_path / "out", cluster=client)
    finally:
        for each in runners():
            each.kill()
    with pytest.raises(ibfu_sweep.InputError, match="has been closed"):
        ibfu_sweep.sweep(study, tmp_path / "other", cluster=client)
    with pytest.raises(ibfu_sweep.InputError, match="needs a profile"):
        ibfu_sweep.submit("sweep", study, tmp_path / "other", cluster=cluster)
    assert not (tmp_path / "other").exists()


@pytest.mark.slow
def test_a_scheduler_file_that_is_no_use_is_named(tmp_path):
    study, file = write_study(tmp_path), tmp_path / "scheduler.json"
    arguments = ["fit", study, "--out", tmp_path / "out", "--scheduler-file", file]
    assert "No such file" in command(*arguments).stderr
    file.write_text("{}")
    assert "is not what `dask scheduler" in command(*arguments).stderr
    assert "not both" in command(*arguments, "--cluster", "serial").stderr


@pytest.mark.slow
def test_runs_that_crash_or_hang_fail_alone_and_end_no_worker(tmp_path):
    study = write_study(tmp_path, "best.b = [0.8, 0.9, 1.22, 1.33]")
    with LocalCluster(**QUIET) as cluster:
        before = set(cluster.scheduler.workers)
        (file := tmp_path / "s.json").write_text(json.dumps({"address": cluster.scheduler_address}))
        limit = "--set=sampler.timeout_s=12"
        done = command("sweep", study, "--out", tmp_path / "out", "--scheduler-file", file, limit)
        assert done.returncode == 1 and "Traceback" not in done.stderr
        assert set(cluster.scheduler.workers) == before and not runners()
    runs = ibfu_sweep.open_results(tmp_path / "out").runs
    assert runs["status"].tolist() == ["ok", "ok", "failed", "failed"]
    assert "Segmentation" in runs["error"][2] and "timeout_s" in runs["error"][3]


@pytest.mark.site
@pytest.mark.parametrize(
    ("fake", "said"), [("__version__ = '0.0'", "it has 0.0"), ("raise ImportError('none')", "none")]
)
def test_workers_without_this_version_are_named_and_live_on(tmp_path, fake, said):
    (tmp_path / "ibfu_sweep.py").write_text(fake)
    with LocalCluster(**QUIET | {"n_workers": 0}) as cluster:
        arguments = [cluster.scheduler_address, "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        worker = subprocess.Popen(
            [sys.executable, "-m", "dask", "worker", *arguments], cwd=tmp_path
        )
        try:
            with pytest.raises(ibfu_sweep.ClusterError, match=f"cannot do runs: .*{said}"):
                ibfu_sweep.sweep(write_study(tmp_path / "a"), tmp_path / "out", cluster=cluster)
            assert (
                len(cluster.scheduler.workers) == 1
                and not ibfu_sweep.status(tmp_path / "out").failed
            )
        finally:
            worker.kill()
            worker.wait()


@pytest.mark.site
def test_our_own_dashboard_shows_the_backlog(tmp_path, page):
    study, port = write_study(tmp_path, TWELVE), free_port()
    (tmp_path / "delay").write_text("0.3")
    profile = {"mode": "local", "dashboard": f"127.0.0.1:{port}"}
    with ThreadPoolExecutor(1) as thread:
        sweeping = thread.submit(ibfu_sweep.sweep, study, tmp_path / "out", cluster=profile)
        try:
            wait_for_runs(tmp_path / "out", 1)
            (tmp_path / "hold").touch()
            page.context.set_offline(False)
            page.goto(f"http://127.0.0.1:{port}/individual-progress")
            title = "Bokeh.documents[0].roots()[0].title.text"
            page.wait_for_function(f"window.Bokeh?.documents[0] && /queued: [1-9]/.test({title})")
        finally:
            (tmp_path / "hold").unlink(missing_ok=True)
        assert sweeping.result().complete


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
