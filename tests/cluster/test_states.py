"""The table of SLURM's words, and the pieces of a site that need no SLURM."""

import ast
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from cryptography import x509

import ibfu_sweep
from ibfu_sweep.batch import slurm_options as options
from ibfu_sweep.batch.slurm_states import Verdict, confirms, of_reason, of_refusal
from ibfu_sweep.cluster.cores import available_cores
from ibfu_sweep.cluster.link import Link

POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
REASONS = {
    "QUEUED": ["None", "Priority", "Resources", "BeginTime", "Dependency", "Reservation"],
    "PASSING": [
        *["PartitionDown", "QOSGrpCpuLimit", "QOSMaxCpuPerUserLimit", "AssocGrpBillingMinutes"],
        *["MaxCpuPerAccount", "JobHeldAdmin", "ReqNodeNotAvail, Reserved for maintenance"],
        "Nodes required for job are DOWN, DRAINED or reserved for jobs in higher priority",
    ],
    "NO_SLOT": ["QOSMaxJobsPerUserLimit", "AssocMaxJobsLimit", "QOSGrpJobsLimit", "QOSJobLimit"],
    "DOUBTFUL": ["InvalidAccount", "PartitionNodeLimit", "PartitionConfig", "SomethingNew"],
    "FINAL": [
        *["PartitionTimeLimit", "MaxMemPerLimit", "QOSMaxWallDurationPerJobLimit", "QOSMinGRES"],
        *["AssocMaxCpuPerNode", "DependencyNeverSatisfied", "Reservation night was deleted"],
        "Job's QOS not permitted to use this partition (gpu allows high not normal)",
        "Job's account not permitted to use this partition (a denies b including c)",
    ],
}
REFUSALS = {
    "PASSING": [
        "Required partition not available (inactive or drain)",
        "Requested partition configuration not available now",
        "Required node not available (down, drained or reserved)",
        "Slurm backup controller in standby mode",
        "Rate limit exceeded, please retry momentarily",
        "Unable to contact slurm controller (connect failure)",
        "Socket timed out on send/recv operation",
        "Resource temporarily unavailable",
        "MaxJobCount limit reached",
        "Job can not be altered now, try again later",
    ],
    "NO_SLOT": [POLICY, f"AssocMaxSubmitJobLimit\n{POLICY}", f"MaxSubmitJobsPerAccount\n{POLICY}"],
    "DOUBTFUL": ["Unspecified error", "Ask the help desk"],
    "FINAL": [
        f"QOSMaxWallDurationPerJobLimit\n{POLICY}",
        *(f"{limit}\n{POLICY}" for limit in ["QOSMaxCpuPerUserLimit", "QOSGrpCpuLimit"]),
        f"AssocGrpCPUMinutesLimit\n{POLICY}",
        "Invalid account or account/partition combination specified",
        "Requested time limit is invalid (missing or exceeds some limit)",
        "Requested node configuration is not available",
        "Memory specification can not be satisfied",
        "User's group not permitted to use this partition",
        "No partition specified or system default partition",
        "Access/permission denied",
    ],
}


@pytest.mark.parametrize(("table", "judge"), [(REASONS, of_reason), (REFUSALS, of_refusal)])
def test_each_text_has_its_verdict(table, judge):
    expected = {text: Verdict[kind] for kind, texts in table.items() for text in texts}
    assert {text: judge(text) for text in expected} == expected


def test_drained_nodes_do_not_confirm_a_doubt():
    refusal = "allocation failure: Requested node configuration is not available"
    assert confirms(refusal, "PartitionConfig") and not confirms(refusal, "PartitionNodeLimit")
    assert confirms("allocation failure: Invalid account", "InvalidAccount")
    assert not confirms("Unable to contact slurm controller", "InvalidAccount")


def test_a_sites_variables_give_way_only_to_the_options_that_settle_them(monkeypatch):
    given = options.parse(["-A lab -pgpu", "--mem=1G --comment 'a -e b'", "--cluster=x"])
    assert given == {
        "account": "lab",
        "partition": "gpu",
        "mem": "1G",
        "comment": "a -e b",
        "clusters": "x",
    }
    kept = ["SBATCH_WCKEY", "SBATCH_CONSTRAINT", "SBATCH_TIMELIMIT", "SBATCH_GPUS_PER_NODE"]
    for name in [*kept, "SBATCH_ACCOUNT", "SBATCH_MEM_PER_CPU", "SBATCH_ARRAY_INX", "SBATCH_WAIT"]:
        monkeypatch.setenv(name, "1")
    assert options.site_defaults(given).keys() == set(kept)


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/user/me", {"user/cpu.max": "250000 100000", "user/me/cpu.max": "max 100000"}, 3),
        ("0::/outside/the/container", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        *[
            (
                "3:cpuset:/\n2:cpu,cpuacct:/me",
                {
                    "cpu,cpuacct/me/cpu.cfs_quota_us": quota,
                    "cpu,cpuacct/me/cpu.cfs_period_us": "100",
                },
                cores,
            )
            for quota, cores in [("400", 4), ("-1", 64)]
        ],
    ],
)
def test_a_cpu_quota_counts(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert available_cores(tmp_path) == cores


@pytest.mark.slow
def test_nothing_private_of_dask_is_used():
    trees = [ast.parse(path.read_text()) for path in Path(ibfu_sweep.__file__).parent.rglob("*.py")]
    trees = [tree for tree in trees if re.search("from distributed|import dask", ast.unparse(tree))]
    private = [
        ast.unparse(node)
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr.startswith("_")
        if ast.unparse(node.value) not in ("self", "os") and not node.attr.endswith("__")
    ]
    assert trees and all(each.endswith("._replace") for each in private), private


def test_the_certificate_holds_on_a_node_whose_clock_is_far_out(tmp_path):
    Link(tmp_path / "link").create(tls=True)
    found = x509.load_pem_x509_certificate((tmp_path / "link" / "certificate.pem").read_bytes())
    now, year = datetime.now(UTC), timedelta(days=365)
    assert found.not_valid_before_utc < now - year and now + year < found.not_valid_after_utc
