"""A program's runs on a cluster."""

import pytest

import ibfu_sweep
from tests.cluster.test_site_driver import warn_of_walltime
from tests.program.test_simulate import HOLD
from tests.support.programs import Scripted
from tests.support.studies import wait_for

pytestmark = pytest.mark.site


@pytest.mark.parametrize("whose", ["driver", "worker"])
def test_no_finished_run_is_lost_or_repeated_at_a_walltime(site, whose):
    study = Scripted(site.home / "deck", cores=2)
    study.folder.chmod(0o777)
    study.before(HOLD)
    site.prepare(jobs=1, cores=4)
    site.study, site.out, site.verb = study.folder, study.out, "simulate"
    job = site.submit("--runs", 8).stdout.strip()
    wait_for(
        lambda: study.noted("started") == [*range(1, 7)], "two runs to be held, on two cores each"
    )
    if whose == "driver":
        warn_of_walltime(site, job, site.jobs()[job])
    else:
        site.admin(f"scontrol update job={min(site.workers(1))} EndTime=now")
    wait_for(lambda: len(study.noted("started")) == 8, "those to start again")
    (study.folder / "before").unlink()
    wait_for(lambda: not site.jobs(), "the end")
    assert study.noted("finished") == [*range(1, 9)] and not study.processes()
    assert ibfu_sweep.open_results(site.out).simulations["status"].tolist() == ["ok"] * 8
