"""A site's own settings survive, and `try-cluster` predicts what `submit` will meet."""

import re
import sys

import pytest

from tests.support.site import ARITHMETIC, NODES
from tests.support.studies import COMMAND, wait_for

pytestmark = pytest.mark.site
ON_NODES = (
    "[[ $HOSTNAME == login ]] || { echo 'sbatch: error: Access/permission denied' >&2; exit 1; }"
)


@pytest.mark.slurm_conf("PartitionName=other Nodes=ALL")
def test_variables_reach_every_job_and_the_profile_overrides_them(site, undisturbed):
    site.admin("scontrol update nodename=node2 AvailableFeatures=fast ActiveFeatures=fast")
    given = {"CONSTRAINT": "fast", "ACCOUNT": "wrong", "PARTITION": "nowhere", "EXPORT": "NONE"}
    given |= {"MEM_PER_CPU": "100", "ARRAY_INX": "1-3", "WAIT": "yes"}
    site.variables |= {f"SBATCH_{name}": value for name, value in given.items()}
    prologue = [f"export {name}={site.variables[name]}" for name in ["PYTHONPATH", *ARITHMETIC]]
    site.prepare(directives=["-A lab -pother"], prologue=prologue).submit()
    site.finishes_as(undisturbed)
    jobs = site.admin("squeue -ht all -o '%a %P %f %N %m'").splitlines()
    assert len(jobs) >= 3 and {job.rpartition(" ")[0] for job in jobs} == {"lab other fast node2"}


def test_a_directive_for_memory_takes_the_place_of_the_profiles(site, undisturbed):
    site.prepare(directives=["--mem-per-cpu=600M"]).submit()
    site.finishes_as(undisturbed)


@pytest.mark.parametrize("how", ["variable", "directive"])
def test_jobs_that_go_to_another_cluster_are_followed_and_cancelled(site, undisturbed, how):
    """Wrappers stand for slurmdbd: the real queue is `far`, and the default one is empty."""
    far = r"""
        script=$(cat)
        [[ $SBATCH_CLUSTERS == far || $script == *'#SBATCH -M far'* ]] || exit 1
        unset SBATCH_CLUSTERS
        echo "$(grep -v '#SBATCH -M' <<<"$script" | /usr/bin/sbatch "$@");far"; exit"""
    site.wrap("sbatch", far)
    for program in ("squeue", "scancel"):
        only_far = '[[ " $* " == *" --clusters=far "* ]] || exit 0\necho CLUSTER: far\n'
        site.wrap(program, only_far + "set -- ${@/--clusters=far}")
    site.variables |= {"SBATCH_CLUSTERS": "far"} if how == "variable" else {}
    site.prepare(directives=["-M far"] * (how == "directive")).submitted_and_under_way()
    site.variables.pop("SBATCH_CLUSTERS", None)  # as in another shell
    site.workers(2)
    assert [job["cluster"] for job in site.status()["jobs"]] == ["far"] * 3
    site.command("cancel", site.out)
    assert not site.jobs()
    site.release()
    site.variables["SBATCH_CLUSTERS"] = "far"
    site.run()
    site.finishes_as(undisturbed)


def test_one_allocation_over_three_nodes_with_both_variables_for_memory(site, undisturbed):
    site.wrap("sbatch", ON_NODES)
    prologue = ["export SLURM_MEM_PER_NODE=500", "umask 077"]
    site.prepare(mode="allocation", jobs=3, directives=["--nodes=3"], prologue=prologue)
    job, nodes = site.submitted_and_under_way()
    assert nodes == "node[1-3]"
    site.admin(f"scancel {job}.0")  # a worker's step, which is replaced too
    site.finishes_as(undisturbed)
    assert site.admin("squeue -ht all -o %i") == job


def test_a_umask_of_077(site, undisturbed):
    masked = ["bash", "-c", 'umask 077; exec "$@"', "-"]
    assert site.shell(*masked, *COMMAND, "submit", *site.prepare().arguments).returncode == 0
    site.finishes_as(undisturbed)


def test_a_cpu_quota_limits_the_local_workers(site):
    """The login host's cgroup files are faked."""
    files = "mount -t tmpfs tmpfs /sys/fs/cgroup; echo 100000 100000 >/sys/fs/cgroup/cpu.max"
    site.admin(files)
    site.prepare().hold()
    with site.start(site.arguments[:4]):
        assert wait_for(lambda: re.findall(r"(\d+) worker", site.log), "a worker")[0] == "1"


def test_nodes_that_cannot_see_the_results_folder_are_named_as_the_cause(site):
    out = "/tmp/out"
    site.prepare(directives=["--begin=now+5"])
    site.command("submit", *site.arguments[:3], out, *site.arguments[4:])
    wait_for(lambda: not site.jobs(), "the end")
    assert f"cannot see {out}" in site.command("status", out).stdout
    site.prepare()
    assert (
        f"see {out}" in site.command(*site.arguments[:3], out, *site.arguments[4:], status=1).stderr
    )
    assert (
        "cannot see /tmp"
        in site.command("try-cluster", site.profile, "--out", "/tmp", status=1).stderr
    )


def test_trying_fails_where_submit_would(site):
    site.wrap("sbatch", ON_NODES)
    assert 'set mode = "allocation"' in site.prepare().try_cluster(status=1).stderr
    assert "reached the scheduler over TLS" in site.prepare(mode="allocation").try_cluster().stdout
    assert not site.jobs() and not list(site.out.iterdir())


def test_trying_passes_where_submit_would(site, undisturbed):
    site.firewall("login")
    assert re.search(r"over TLS, on node\d", site.prepare().try_cluster(timeout=120).stdout)
    assert "cannot reach the driver" in site.try_cluster("--here", status=1).stderr
    site.submit()
    site.finishes_as(undisturbed)


def test_trying_here_is_not_hung_by_nodes_that_take_no_connections(site):
    site.firewall(*NODES)
    assert "over TLS, on login" in site.prepare().try_cluster("--here", timeout=120).stdout


@pytest.mark.slurm_conf("EnforcePartLimits=NO")
def test_trying_checks_the_limits_and_the_environment(site):
    long = site.prepare(walltime="9-0", driver={"walltime": "10"})
    assert "worker's job: PartitionTimeLimit" in long.try_cluster(status=1).stderr
    assert "worker's job: PartitionConfig" in site.prepare(cores=64).try_cluster(status=1).stderr
    site.variables.pop("PYTHONPATH")
    assert "No module named" in site.prepare(python="/usr/bin/python3").try_cluster(status=1).stderr
    older = "import ibfu_sweep, runpy, sys; ibfu_sweep.__version__ = '0.0'; name = sys.argv[3]; "
    older += "del sys.argv[1:4]; runpy.run_module(name, run_name='__main__')"
    site.prepare(python=f'{sys.executable} -c "{older}"')
    assert "has 0.0" in site.try_cluster(status=1).stderr
    assert "has 0.0" in site.run(status=1).stderr
    assert not site.jobs()
