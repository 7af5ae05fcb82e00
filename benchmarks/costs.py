"""What a command costs under this checkout or a release, in a single-threaded process."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from measure import ROOT
from scipy.stats import gmean

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
# It runs under either package, so it uses the public API alone.
MEASURE = """
import json, re, resource, sys, time
from pathlib import Path

code, command, study, overrides, out, limit_s = json.loads(sys.argv[1])
if limit_s:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (limit_s, limit_s + 5))

import ibfu_sweep

assert Path(ibfu_sweep.__file__).parents[1].samefile(code), ibfu_sweep.__file__
run, load, started = getattr(ibfu_sweep, command), ibfu_sweep.load_study, time.process_time()
try:
    runs = run(load(study, overrides), out, cluster="serial", progress=False).runs
except ibfu_sweep.InputError as error:
    found = {"fault": f"refused: {error}"}
else:
    failed = runs["error"][runs["status"] != "ok"]
    # Not ru_maxrss, which begins at the peak of the process that started this one.
    peak_kb = re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]
    found = {"fault": f"failed: {failed.iloc[0]}"} if len(failed) else {
        "fit_s": float(runs["cpu_seconds"].sum()),
        "whole_s": time.process_time() - started,
        "peak_mb": int(peak_kb) * 1024 / 1e6,
        "converged": int(runs["converged"].sum()),
        "runs": len(runs),
        "ess_min": float(runs["ess_min"].min()),
        "moves": sorted(set(runs["moves"])),
    }
print(json.dumps(found))
"""


class Cost(NamedTuple):
    fit_s: float = 0
    whole_s: float = 0
    peak_mb: float = 0
    converged: int = 0
    runs: int = 0
    ess_min: float = 0
    moves: tuple = ()
    fault: str | None = None  # why there are no figures

    @classmethod
    def over(cls, costs):
        """The geometric mean of the times, and the worst of the rest. It stops at a fault."""
        found = []
        for cost in costs:
            if cost.fault:
                return cost
            found.append(cost)
        each = cls(*zip(*found, strict=True))
        return cls(
            fit_s=gmean(each.fit_s),
            whole_s=gmean(each.whole_s),
            peak_mb=max(each.peak_mb),
            converged=sum(each.converged),
            runs=sum(each.runs),
            ess_min=min(each.ess_min),
            moves=tuple(sorted(set().union(*each.moves))),
        )

    def cells(self):
        if self.fault:
            return [""] * 5 + [" ".join(self.fault.split())[:100]]
        times = f"{self.fit_s:.2f}", f"{self.whole_s:.2f}"
        counts = f"{self.converged} of {self.runs}", f"{self.ess_min:.0f}"
        return [*times, f"{self.peak_mb:.0f}", *counts, ", ".join(self.moves)]


def built(release, scratch):
    """Without its compiled loops, a release would be slower than its users found it."""
    if (Path(release) / "ibfu_sweep").is_dir():
        folder = Path(release).resolve()
    else:
        folder = Path(tempfile.mkdtemp(dir=scratch))
        archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        if (folder / "setup.py").exists():
            build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
            subprocess.run(build, cwd=folder, check=True, stdout=sys.stderr)
    package = folder / "ibfu_sweep"
    if any(package.rglob("*.c")) and not any(package.rglob("*.so")):
        sys.exit(f"The compiled loops of {release} are not built, so it is no fair comparison.")
    return folder


def measure(code, command, study, overrides, limit_s, out=None):
    """The results are kept only if there is an `out`, which is emptied first."""
    with tempfile.TemporaryDirectory() as scratch:
        shutil.rmtree(out := out or scratch, ignore_errors=True)
        job = json.dumps([str(code), command, str(study), overrides, str(out), limit_s])
        done = subprocess.run(
            [sys.executable, "-P", "-c", MEASURE, job],
            env=os.environ | ONE_THREAD | {"PYTHONPATH": str(code)},
            capture_output=True,
            text=True,
        )
    if done.returncode == -signal.SIGXCPU:
        return Cost(fault=f"stopped after {limit_s} CPU s")
    if done.returncode:
        print(done.stderr, file=sys.stderr)
        return Cost(fault=f"ended with status {done.returncode}")
    return Cost(**json.loads(done.stdout.splitlines()[-1]))
