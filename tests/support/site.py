"""Four hosts, from slurm/multi-slurm. Tests cause faults as root, and use the site as a user.

IBFU_SWEEP_SITE_CODE names a folder with another version of the package, to see how that fares.
"""

import fcntl
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
import tomli_w

from tests.support.processes import assert_same_numbers, wait_for_runs
from tests.support.studies import COMMAND, ROOT, TWELVE, wait_for, write_study

SCRIPT = ROOT / "slurm" / "multi-slurm"
CODE = os.environ.get("IBFU_SWEEP_SITE_CODE", ROOT)
LOGGED_IN = "IBFU_SWEEP_ON_SITE" in os.environ  # this pytest is the user's, on the login node
# These choose the processor's kernels, and so the last digits of every result.
ARITHMETIC = {k: v for k, v in os.environ.items() if k.startswith(("OPENBLAS_", "NPY_"))}
NODES = ("node1", "node2", "node3")
PROFILE = {"jobs": 2, "cores": 1, "memory": "500MB", "walltime": "00:20:00", "poll_s": 2}


def output(*arguments, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@contextmanager
def started(*lines, scheduler="slurm"):
    able = os.geteuid() == 0 and Path("/etc/debian_version").exists()
    if not able or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode:
        required = os.environ.get("IBFU_SWEEP_REQUIRE_SLURM")
        (pytest.fail if required else pytest.skip)("needs root on Debian, and namespaces")
    with SCRIPT.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # apt takes one caller at a time
        output(SCRIPT, "install", env=os.environ | {"MULTI_SLURM_SCHEDULER": scheduler})
    folder = Path(tempfile.mkdtemp(prefix="site-", dir="/tmp"))
    folder.chmod(0o755)
    shared = {ROOT, CODE, sys.prefix, sys.base_prefix} - {"/usr"}
    settings = {"SHARE": ":".join(map(str, shared)), "EXTRA": "\n".join(lines)}
    settings["SCHEDULER"] = scheduler
    site = (Site if scheduler == "slurm" else GridEngine)(folder)
    try:
        variables = {f"MULTI_SLURM_{key}": value for key, value in settings.items()}
        output(SCRIPT, "start", folder, env=os.environ | variables)
        yield site
    finally:
        for log in [site.home / "log", *site.out.glob("logs/*")]:
            print(f"==> {log}\n{log.read_text()}" if log.exists() else "")
        output(SCRIPT, "stop", folder)
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def allocation(monkeypatch, wanted):
    """On the login node, as if this process had been started by salloc."""
    if not wanted:
        yield
        return
    job = output("sbatch", "--parsable", "--mem=500M", "--output=/dev/null", "--wrap=sleep 600")
    try:
        node = wait_for(lambda: output("squeue", "-hj", job, "-tR", "-o%N"), "an allocation")
        for name, value in {"ID": job, "NODELIST": node, "CPUS_PER_NODE": "1"}.items():
            monkeypatch.setenv(f"SLURM_JOB_{name}", value)
        yield
    finally:
        output("scancel", job)


class Site:
    def __init__(self, folder):
        self.folder, self.verb = folder, "sweep"
        self.home = folder / "home" / "user1"  # the same path on every host, and here
        self.study, self.out = self.home / "study", self.home / "out"
        self.variables = {
            "PATH": f"{self.home / 'bin'}:/usr/bin:/bin",
            "PYTHONPATH": CODE,
            "PYTHONDONTWRITEBYTECODE": 1,
            **ARITHMETIC,
        }

    # As root

    def do(self, verb, host):
        output(SCRIPT, verb, self.folder, host)

    def root(self, host, line):
        return output(SCRIPT, "root", self.folder, host, "bash", "-ec", line)

    def admin(self, line):
        return self.root("login", line)

    def firewall(self, *hosts):
        """They take no connection from outside, but to SLURM's daemons."""
        rule = "iif != lo tcp flags & (syn | ack) == syn tcp dport != { 6817, 6818 } drop"
        table = f"table inet f {{ chain i {{ type filter hook input priority 0; {rule}; }}; }}"
        for host in hosts:
            self.root(host, f"nft '{table}'")

    @contextmanager
    def controller_down(self):
        pid = self.admin("cat /run/slurmctld.pid")
        self.admin(f"kill {pid}; while [ -e /proc/{pid} ]; do sleep 0.1; done")
        yield
        self.admin("slurmctld </dev/null >/dev/null 2>&1")

    def wrap(self, program, script):
        """The user's `program` runs `script` first, and notes each call."""
        (path := self.home / "bin" / program).parent.mkdir(exist_ok=True)
        note = f'echo "$*" >>{self.home}/{program}.calls'
        path.write_text(f'#!/bin/bash\n{note}\n{script}\nexec /usr/bin/{program} "$@"\n')
        path.chmod(0o755)

    def calls(self, program):
        path = self.home / f"{program}.calls"
        return path.read_text().splitlines() if path.exists() else []

    def jobs(self, role="", state=None):
        """Each id that is in the queue, and its nodes."""
        rows = [row.split("|") for row in self.admin("squeue -ho '%i|%j|%T|%N' -Si").split()]
        return {row[0]: row[3] for row in rows if role in row[1] and state in (None, row[2])}

    def workers(self, count, without=()):
        def running():
            found = {k: v for k, v in self.jobs("worker", "RUNNING").items() if k not in without}
            return len(found) == count and found

        return wait_for(running, f"{count} workers")

    # As the user

    def _as_user(self, arguments):
        variables = [f"{name}={value}" for name, value in self.variables.items()]
        return list(map(str, [SCRIPT, "login", self.folder, "env", *variables, *arguments]))

    def shell(self, *arguments, timeout=240, **options):
        whole = self._as_user(arguments)
        return subprocess.run(whole, capture_output=True, text=True, timeout=timeout, **options)

    def command(self, *arguments, status=0, **options):
        done = self.shell(*COMMAND, *arguments, **options)
        said = done.stdout + done.stderr
        assert done.returncode == status and "Traceback" not in said, said
        return done

    def pytest(self, *arguments, passed):
        options = ["-q", "-p", "no:cacheprovider", f"--basetemp={self.home}/tests"]
        done = self.shell(
            "IBFU_SWEEP_ON_SITE=1", sys.executable, "-m", "pytest", *options, *arguments
        )
        assert done.returncode == 0 and f"{passed} passed" in done.stdout, done.stdout + done.stderr

    def prepare(self, grid=TWELVE, **profile):
        write_study(self.study, grid)
        self.profile = self.home / "site.toml"
        self.profile.write_text(tomli_w.dumps(PROFILE | profile))
        return self

    @property
    def arguments(self):
        return [self.verb, self.study, "--out", self.out, "--cluster", self.profile]

    def run(self, *more, **options):
        return self.command(*self.arguments, *more, **options)

    def submit(self, *more, **options):
        return self.command("submit", *self.arguments, *more, **options)

    def try_cluster(self, *more, **options):
        return self.command("try-cluster", self.profile, "--out", self.out, *more, **options)

    def status(self):
        return json.loads(self.command("status", self.out, "--json").stdout)

    @contextmanager
    def start(self, arguments=None, program=COMMAND):
        """A driver on the login node. Its `python` is the process to signal."""
        with (self.home / "log").open("a") as log:
            whole = self._as_user([*program, *(arguments or self.arguments)])
            process = subprocess.Popen(whole, stdout=log, stderr=log)

        def python():
            with suppress(psutil.NoSuchProcess):  # one of the script's own helpers
                below = psutil.Process(process.pid).children(recursive=True)
                return next(
                    (each for each in below if each.cmdline()[: len(program)] == program), None
                )

        process.python = wait_for(python, "the driver")
        try:
            yield process
        finally:
            if process.poll() is None and process.python.is_running():
                process.python.kill()
            process.wait()

    # The study's simulator can be slowed, and held

    def slow_down(self):
        (self.study / "delay").write_text("0.3")

    def hold(self):
        """Every run waits until `release`."""
        (self.study / "hold").touch()

    def hold_after(self, count):
        wait_for_runs(self.out, count)
        self.hold()

    def release(self):
        for name in ("hold", "delay"):
            (self.study / name).unlink(missing_ok=True)

    @contextmanager
    def under_way(self):
        """A driver on the login node that has stored some runs, and is held in the next ones."""
        self.slow_down()
        with self.start() as driver:
            self.hold_after(2)
            yield driver

    def submitted_and_under_way(self):
        """The same as a job. It gives the job's id and its node."""
        self.slow_down()
        job = self.submit().stdout.strip()
        self.hold_after(2)
        return job, self.jobs("driver")[job]

    @property
    def log(self):
        paths = [self.home / "log", self.out / "logs" / "driver.log"]
        return "".join(path.read_text() for path in paths if path.exists())

    def wait_for_log(self, text, timeout=120):
        wait_for(lambda: text in self.log, f"{text!r} in the log", timeout)

    def finishes_as(self, local, timeout=180):
        """Nothing is lost or repeated, the queue empties, and nobody saw a traceback."""
        self.release()
        wait_for(lambda: not self.jobs() and not self._driver_holds(), "the end", timeout)
        status = self.status()
        assert status["state"] == "finished", status
        if CODE == ROOT:  # another version has other numbers
            assert_same_numbers(self.out, local)
        assert "Traceback" not in self.log and "RuntimeWarning" not in self.log
        assert not (self.out / ".link").exists()

    def _driver_holds(self):
        return any(self.out.glob(".driver*"))


class GridEngine(Site):
    def jobs(self, role="", state=None):
        listed = ElementTree.fromstring(self.admin("qstat -xml -u '*'")).iter("job_list")
        return {
            job.findtext("JB_job_number"): job.findtext("queue_name").partition("@")[2]
            for job in listed
            if role in job.findtext("JB_name") and state in (None, job.get("state").upper())
        }

    def prepare(self, grid=TWELVE, **profile):
        return super().prepare(grid, scheduler="sge", **profile)
