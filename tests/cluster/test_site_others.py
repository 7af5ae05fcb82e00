"""Grid Engine, and a user's own SLURMCluster."""

import sys

import pytest

from tests.support.processes import assert_same_numbers, wait_for_runs
from tests.support.site import NODES
from tests.support.studies import wait_for

# As a site's guide has it. Each node has a /tmp of its own, so no worker sees the study or results.
SCRIPT = """
import shutil, sys
from pathlib import Path
from dask.distributed import Client
from dask_jobqueue import SLURMCluster
import ibfu_sweep

study = shutil.copytree(sys.argv[1], "/tmp/study")
model = Path(study, "model.py")  # it still looks in the shared folder for whether to hold
model.write_text(model.read_text().replace("Path(__file__).parent", f"Path({sys.argv[1]!r})"))
cluster = SLURMCluster(
    cores=2, processes=1, memory="1GB", walltime="00:20:00", interface="eth0",
    scheduler_options={"dashboard_address": None},
)
cluster.adapt(maximum_jobs=2)
with cluster, Client(cluster) as client:
    ibfu_sweep.sweep(study, "/tmp/out", cluster=cluster)
    assert client.submit(sum, [1, 2]).result() == 3
shutil.copytree("/tmp/out", sys.argv[2])
"""


@pytest.mark.slow
def test_a_sweep_on_grid_engine_with_a_cancelled_worker_equals_a_local_one(
    grid_engine, undisturbed
):
    site = grid_engine.prepare(cores=2)
    with site.under_way() as driver:
        cancelled = min(site.workers(2))
        site.wait_for_log("4 workers")
        site.admin(f"qdel {cancelled}")
        site.workers(2, without=[cancelled])
        site.release()
        assert driver.wait(120) == 0
    assert f"Lost a worker: job {cancelled}" in site.log
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_grid_engine_takes_a_driver_that_outlives_its_walltime(grid_engine, undisturbed):
    site = grid_engine.prepare(driver={"walltime": "1:00"})
    assert "Grid Engine takes jobs" in site.try_cluster().stdout
    site.submitted_and_under_way()
    assert site.status()["jobs"][0]["role"] in ("driver", "worker")
    site.wait_for_log("will carry on")
    site.finishes_as(undisturbed)


@pytest.mark.site
def test_grid_engines_faults_are_named(grid_engine):
    site = grid_engine
    assert "will never start" in site.prepare(cores=64, patience_s=2).run(status=1).stderr
    assert "would never start" in site.prepare(walltime="9-0").submit(status=1).stderr
    said = site.prepare(cores=2, parallel_environment="absent").run(status=1).stderr
    assert 'parallel environment "absent" does not exist' in said
    assert "can't chdir" in site.prepare(directives=["-wd /nowhere"]).run(status=1).stderr
    site.prepare(directives=["-h"]).submit()
    assert "driver job" in site.command("cancel", site.out).stdout and not site.jobs()


@pytest.mark.slow
def test_an_adaptive_slurm_cluster_with_a_cancelled_worker_and_no_shared_folder(site, undisturbed):
    site.prepare().hold()
    (site.home / "script.py").write_text(SCRIPT)
    with site.start(
        [site.study, site.out], [sys.executable, str(site.home / "script.py")]
    ) as driver:
        wait_for(lambda: len(site.jobs(state="RUNNING")) == 2, "it to grow to two jobs")
        for node in NODES:
            site.root(node, "test ! -e /tmp/study -a ! -e /tmp/out")
        site.wait_for_log("4 workers")
        site.admin(f"scancel {min(site.jobs())}")
        site.release()
        assert driver.wait(180) == 0
    wait_for_runs(site.out, 12)
    assert_same_numbers(site.out, undisturbed)
