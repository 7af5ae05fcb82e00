"""What needs no SLURM."""

import os
import re
import subprocess
import sys

import dask
import pytest

import ibfu_sweep
from ibfu_sweep.batch import slurm_options
from ibfu_sweep.batch.queue import of_jobqueue
from ibfu_sweep.cluster.profile import load_profile, mebibytes, seconds
from ibfu_sweep.cluster.queued.allocation import cores_by_node
from tests.support.studies import ROOT, command, study_mapping, write_study


def test_profiles_are_found_by_name_and_the_users_own_come_first(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    assert load_profile("palmetto2") == load_profile(ROOT / "slurm" / "palmetto2.toml")
    assert load_profile("generic").jobs == 10
    (tmp_path / "ibfu-sweep" / "clusters").mkdir(parents=True)
    (tmp_path / "ibfu-sweep" / "clusters" / "generic.toml").write_text("jobs = 3")
    assert load_profile("generic").jobs == 3
    with pytest.raises(ibfu_sweep.InputError, match="Did you mean 'palmetto2'"):
        load_profile("palmetto")


def test_times_sizes_and_nodes_read_as_slurm_writes_them():
    times = ["90", "2:30", "1:02:03", "2-3", "2-3:04", "1-00:00:01"]
    assert [seconds(each) for each in times] == [5400, 150, 3723, 183600, 183840, 86401]
    assert [mebibytes(each) for each in ["1.5G", "2GiB", "1GB", "500M"]] == [1536, 2048, 954, 500]
    assert cores_by_node("16(x2),8") == [16, 16, 8]


@pytest.mark.parametrize(("workers", "shape"), [(None, (4, 8)), (3, (1, 3)), (20, (3, 6))])
def test_workers_caps_the_profile(workers, shape):
    profile = load_profile({"jobs": 4, "cores": 8, "memory": "8G"}).limited(workers)
    assert (profile.jobs, profile.cores) == shape
    assert mebibytes(profile.memory) == 1024 * profile.cores


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ({"partiton": "a"}, "Did you mean 'partition'?"),
        ({"memory": "32"}, "a size with its unit"),
        ({"walltime": "4h"}, "a time such as"),
        ({"account": "a\nrm -r b"}, "one line"),
        ({"directives": ["--job-name=mine"]}, "sets this option itself"),
        ({"directives": ["-C avx2 -Jmine"]}, "sets this option itself"),
        ({"directives": ["--comment='open"]}, "no closing quotation"),
        ({"memory": "1G", "memory_per_core": "1G"}, "not both"),
        ({"mode": "allocation"}, "inside a SLURM job"),
        ({"scheduler": "torque"}, "'pbs'"),
        ({"scheduler": "pbs", "qos": "long"}, "only for SLURM"),
        ({"scheduler": "sge", "directives": ["-N mine"]}, "sets this option itself"),
        ({"scheduler": "htcondor", "directives": ["-q long"]}, "a line of a submit file"),
        (3, "a profile, or a Dask client or cluster, not int"),
    ],
)
def test_faults_are_named_before_anything_is_written(tmp_path, profile, message, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_NODELIST", raising=False)
    with pytest.raises(ibfu_sweep.InputError, match=re.escape(message)):
        ibfu_sweep.fit(study_mapping(), tmp_path / "out", cluster=profile)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_dry_run_shows_the_scripts_and_the_cost_and_writes_nothing(tmp_path):
    (tmp_path / "site.toml").write_text(
        'account = "my lab"\nqos = "long"\ndirectives = ["--constraint=avx2"]\n'
        'prologue = ["module load apptainer"]\npython = "apptainer exec \'my image.sif\' python"'
    )
    write_study(tmp_path)
    done = command(
        "submit", "sweep", "study.toml", "--cluster", "site.toml", "--dry-run", cwd=tmp_path
    )
    for line in ['-A "my lab"', "--qos=long", "--constraint=avx2"]:
        assert done.stdout.count(f"#SBATCH {line}\n") == 2
    assert (
        done.stdout.count("module load apptainer\nexec apptainer exec 'my image.sif' python") == 2
    )
    assert "--mem" not in done.stdout
    assert re.search(r"Runs to do: 4, or about [\d.e-]+ CPU hours", done.stdout)
    assert not (tmp_path / "results").exists()


def test_submit_refuses_what_a_job_could_not_run(tmp_path):
    with pytest.raises(ibfu_sweep.InputError, match="Python object"):
        ibfu_sweep.submit("fit", study_mapping(), tmp_path, cluster={})
    with pytest.raises(ibfu_sweep.InputError, match="no values"):
        ibfu_sweep.submit("sweep", write_study(tmp_path, "seed = []"), tmp_path / "a", cluster={})
    with pytest.raises(ibfu_sweep.InputError, match="backslash"):
        ibfu_sweep.submit("fit", write_study(tmp_path), tmp_path / "a\\b", cluster={})


def test_the_example_scripts_are_valid_shell():
    scripts = sorted((ROOT / "slurm").glob("*.sbatch"))
    assert [subprocess.run(["bash", "-n", each]).returncode for each in scripts] == [0, 0]


YAML = """
jobqueue:
  slurm:
    queue: theirs
    account: lab
    cores: 24
    memory: 48GiB
    walltime: "00:30:00"
    shebang: "#!/bin/bash -l"
    log-directory: elsewhere
    job-script-prologue: [module load python]
    job-extra-directives: [--qos=normal, --constraint=avx2, --output=mine.log]
    job-directives-skip: [--mem]
"""


@pytest.mark.slow
def test_jobqueue_yaml_gives_defaults_under_the_profiles(tmp_path):
    (tmp_path / "jobqueue.yaml").write_text(YAML)
    (tmp_path / "site.toml").write_text('partition = "ours"\nqos = "long"')
    arguments = ["submit", "sweep", write_study(tmp_path), "--cluster", "site.toml", "--dry-run"]
    done = command(*arguments, cwd=tmp_path, env=os.environ | {"DASK_CONFIG": str(tmp_path)})
    worker = done.stdout.partition("==> Each worker\n")[2]
    assert worker.startswith("#!/bin/bash -l") and "\nmodule load python\n" in worker
    asked = slurm_options.of_script(worker)
    expected = {"partition": "ours", "account": "lab", "cpus-per-task": "24", "qos": "long"}
    assert asked.items() >= (expected | {"time": "00:30:00", "constraint": "avx2"}).items()
    assert "mem" not in asked and asked["output"].endswith("worker-%j.log")
    assert not (tmp_path / "elsewhere").exists()


def test_what_dask_jobqueue_ships_is_no_setting_of_the_users():
    of_jobqueue("slurm:SLURMJob")
    assert load_profile({}).walltime == "04:00:00"
    with dask.config.set({"jobqueue.lsf.walltime": "02:30", "jobqueue.lsf.memory": 2**31}):
        profile = load_profile({"scheduler": "lsf"})
    assert (seconds(profile.walltime), mebibytes(profile.memory)) == (9000, 2048)


def test_writing_a_script_leaves_ctrl_c_as_it_was():
    code = (
        "import signal; from ibfu_sweep.batch.queue import of_jobqueue; of_jobqueue('sge:SGEJob'); "
        "assert signal.getsignal(signal.SIGINT) in (signal.default_int_handler, signal.SIG_IGN)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
