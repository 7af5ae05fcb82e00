"""A study on the test cluster that slurm/local-slurm starts."""

import os
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
import tomli_w

import ibfu_sweep
from ibfu_sweep.cluster.slurm.commands import queue
from tests.support.processes import background
from tests.support.studies import TWELVE, command, wait_for, write_study

PROFILE = {
    "jobs": 2,
    "cores": 1,
    "memory": "500MB",
    "walltime": "00:20:00",
    "host": "127.0.0.1",
    "poll_s": 2,
}


def slurm(*arguments):
    return subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.strip()


def require():
    if "LOCAL_SLURM" not in os.environ:
        required = os.environ.get("IBFU_SWEEP_REQUIRE_SLURM")
        (pytest.fail if required else pytest.skip)("needs `make test-slow`, as root on Debian")


@contextmanager
def allocation(monkeypatch, wanted):
    """As if this process had been started by salloc."""
    if not wanted:
        yield
        return
    job = slurm("sbatch", "--parsable", "--mem=500M", "--output=/dev/null", "--wrap=sleep 600")
    try:
        node = wait_for(lambda: slurm("squeue", "-hj", job, "-tR", "-o%N"), "an allocation")
        for name, value in {"ID": job, "NODELIST": node, "CPUS_PER_NODE": "1"}.items():
            monkeypatch.setenv(f"SLURM_JOB_{name}", value)
        yield
    finally:
        slurm("scancel", job)


@dataclass
class Sweep:
    home: Path
    out: Path
    command: str = "sweep"

    def prepare(self, grid=TWELVE, **profile):
        write_study(self.home, grid)
        (self.home / "site.toml").write_text(tomli_w.dumps(PROFILE | profile))
        return self

    @property
    def arguments(self):
        study, profile = self.home / "study.toml", self.home / "site.toml"
        return [self.command, study, "--out", self.out, "--cluster", profile]

    def run(self, *more, **options):
        return command(*self.arguments, *more, **options)

    def submit(self, **options):
        return command("submit", *self.arguments, **options)

    def start(self):
        return background(*self.arguments, log=self.home / "log")

    def hold(self):
        """Every run waits until `release`."""
        (self.home / "hold").touch()

    def release(self):
        for name in ("hold", "delay"):
            (self.home / name).unlink(missing_ok=True)

    def jobs(self, role="worker", state=None):
        active = [job for job in queue(self.out, [role]) if job.active]
        return [job.id for job in active if state in (None, job.state)]

    def wait_for_workers(self, count, without=()):
        def running():
            ids = set(self.jobs(state="RUNNING")) - set(without)
            return len(ids) == count and sorted(ids)

        return wait_for(running, f"{count} workers")

    def wait_until_finished(self):
        wait_for(lambda: ibfu_sweep.status(self.out).state in ("finished", "stopped"), "the end")
        status = ibfu_sweep.status(self.out)
        assert status.state == "finished", status.log
        wait_for(lambda: not self.jobs("driver") and not self.jobs(), "the jobs to end")
