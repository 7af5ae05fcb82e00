"""What the engine costs on each kind of work, here and under a release.

    python benchmarks/engine.py RELEASE [part ...] [--only TEXT] [--seeds N] [--limit-s SECONDS]
    python benchmarks/engine.py --no-release [part ...]

RELEASE is a commit, whose compiled loops are then built, or the folder of a copy that has them.
Each measurement has a process of its own, with one thread, and both sides get the same study at
the default ESS. "Fit" is the sum of `cpu_seconds`. "Whole" adds reading the study, training its
emulators and writing the folder, but not starting Python. A ratio above 1 favours this checkout.
"""

import argparse
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from measure import REFERENCE, ROOT, everyday, heading, row
from scipy.stats import gmean

from tests.support import large

FIRST_SEED = 101
HYPERPRIORS = {"default": {}, "broad": {"prior.preset": "broad"}}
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


class Bench:
    def __init__(self, scratch, options):
        self.scratch, self.only = scratch, options.only
        self.seeds = options.seeds
        self.limit_s, self.limit_here_s = options.limit_s, options.limit_here_s
        self.release = options.release and self.built(options.release)

    def fresh(self):
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def built(self, release):
        """Without its compiled loops, a release would be slower than its users found it."""
        if (Path(release) / "ibfu_sweep").is_dir():
            folder = Path(release).resolve()
        else:
            folder = self.fresh()
            archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            if (folder / "setup.py").exists():
                build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
                subprocess.run(build, cwd=folder, check=True, stdout=sys.stderr)
        package = folder / "ibfu_sweep"
        if any(package.rglob("*.c")) and not any(package.rglob("*.so")):
            sys.exit(f"The compiled loops of {release} are not built, so it is no fair comparison.")
        return folder

    def measure(self, code, command, study, overrides, limit_s):
        with tempfile.TemporaryDirectory(dir=self.scratch) as out:
            job = json.dumps([str(code), command, str(study), overrides, out, limit_s])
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

    def compare(self, label, studies, command="fit"):
        """Prints a row for each side, over pairs of a study and its overrides.

        Returns this checkout's cost and the ratios, each None if it was not measured.
        """
        if self.only not in label:
            return None, None
        studies, ratios = list(studies), None

        def cost(code, limit_s):
            return Cost.over(self.measure(code, command, *each, limit_s) for each in studies)

        if old := self.release and cost(self.release, self.limit_s):
            row(label, "release", *old.cells(), "")
        new = cost(ROOT, self.limit_here_s)
        if old and not old.fault and not new.fault:
            ratios = old.fit_s / new.fit_s, old.whole_s / new.whole_s
        row(label, "here", *new.cells(), "{:.2f}, {:.2f}".format(*ratios) if ratios else "")
        return None if new.fault else new, ratios

    def made_up(self, module, name, hyperprior="default", seeds=1):
        studies = (
            (module.write(name, self.fresh(), seed), HYPERPRIORS[hyperprior])
            for seed in self.seeds_or(seeds)
        )
        return self.compare(f"`{name}`, {hyperprior}", studies)

    def seeds_or(self, usual):
        return range(FIRST_SEED, FIRST_SEED + (self.seeds or usual))


def everyday_part(bench):
    notes = []
    for hyperprior in HYPERPRIORS:
        found = {n: bench.made_up(everyday, n, hyperprior, 3)[1] for n in everyday.PROBLEMS}
        if ratios := {name: pair for name, pair in found.items() if pair}:
            fit, whole = gmean(list(ratios.values()))
            worst = min(ratios, key=ratios.get)
            notes.append(
                f"At the {hyperprior} hyperprior, over {len(ratios)} of {len(found)} problems, the "
                f"ratios' geometric means are {fit:.2f} for the fit and {whole:.2f} for the whole. "
                f"The least for a fit is {ratios[worst][0]:.2f}, for `{worst}`."
            )
    return notes


def grid_part(bench):
    study = ROOT / "studies" / "study1-grid.toml"
    bench.compare("`study1-grid`", [(study, {"seed": s}) for s in bench.seeds_or(1)], "sweep")


def values_part(bench):
    notes = []
    for ending, hyperprior in itertools.product(["", "-table"], HYPERPRIORS):
        names = [f"values-{count}{ending}" for count in large.COUNTS]
        costs = {name: bench.made_up(large, name, hyperprior)[0] for name in names}
        notes += [
            f"`{more}` costs {costs[more].whole_s / costs[fewer].whole_s:.1f} times `{fewer}` "
            f"here, at the {hyperprior} hyperprior."
            for fewer, more in itertools.pairwise(names)
            if costs[fewer] and costs[more]
        ]
    return notes


def outputs_part(bench):
    for name, hyperprior in itertools.product(["outputs", "outputs-table"], HYPERPRIORS):
        bench.made_up(large, name, hyperprior)


def parameters_part(bench):
    for hyperprior in HYPERPRIORS:
        bench.made_up(large, "parameters", hyperprior)


def dense_part(bench):
    study = REFERENCE / "dense-flow-curves"
    for label, keys in {"": {}, ", `noise_along`": {"model.noise_along": "strain"}}.items():
        studies = [(study, {"seed": s} | keys) for s in bench.seeds_or(1)]
        bench.compare(f"`dense-flow-curves`{label}", studies)


def emulator_part(bench):
    """There are only 20 observations, so the peak and the time outside the fit are training's."""
    if cost := bench.made_up(large, "emulator")[0]:
        return [f"Reading and training take {cost.whole_s - cost.fit_s:.0f} CPU s here."]


PARTS = {
    "everyday": everyday_part,
    "grid": grid_part,
    "values": values_part,
    "outputs": outputs_part,
    "parameters": parameters_part,
    "dense": dense_part,
    "emulator": emulator_part,
}


def read_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("words", nargs="*", metavar="RELEASE, part", help=", ".join(PARTS))
    parser.add_argument("--no-release", action="store_true", help="measure this checkout alone")
    parser.add_argument("--only", default="", help="the rows whose first cell holds this text")
    parser.add_argument("--seeds", type=int, help="by default 3 for everyday, and 1 for the rest")
    parser.add_argument("--limit-s", type=int, default=300, help="CPU s, for a release's process")
    parser.add_argument("--limit-here-s", type=int, help="likewise for this checkout's")
    options = parser.parse_intermixed_args()
    if not options.no_release and (not options.words or options.words[0] in PARTS):
        parser.error("give a release first, or --no-release")
    options.release = None if options.no_release else options.words.pop(0)
    if unknown := [each for each in options.words if each not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}. Choose from {', '.join(PARTS)}")
    return options


if __name__ == "__main__":
    options = read_options()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(scratch, options)
        for part in options.words or PARTS:
            times = "Fit, CPU s", "Whole, CPU s"
            heading(
                part, "Code", *times, "Peak MB", "`converged`", "`ess_min`", "`moves`", "Ratios"
            )
            for note in PARTS[part](bench) or []:
                print(f"\n{note}")
