"""What sweeps and searches cost on the everyday problems, here and under a release.

    python benchmarks/grids.py RELEASE [part ...] [problem ...] [--whole] [--side here|release]

RELEASE is a commit, or the folder of a copy that has its compiled loops. Each cost is the CPU time
of a whole command in one process, with the emulator's training. The release's costs are kept in
results/benchmarks, since they take hours.

Over the paper's grid the release would take a day. So each problem runs two of its 36 slabs, on
both sides: every delta_length and delta_sigma, at one kappa_length and one kappa_sigma. One slab
has a low kappa_sigma and one a high. With --whole, each runs all 1296 points.
"""

import argparse
import hashlib
import json
import tempfile
from pathlib import Path

import numpy as np
from costs import Cost, built, measure
from measure import ROOT, everyday, heading, row
from scipy.stats import gmean

import ibfu_sweep

SEED = 101
KEPT = ROOT / "results" / "benchmarks" / "grids"
LIMITS_S = {"release": 300, "here": 600, "optimize": 150}  # for one grid, slab or search
TRIALS, SAMPLED = 150, 4
SEARCH = {"optimize.trials": TRIALS}
PAPER = {
    "kappa_length": np.geomspace(0.1, 100, 6).round(6).tolist(),
    "kappa_sigma": np.geomspace(0.02, 1, 6).round(6).tolist(),
    "delta_length": np.geomspace(0.03, 1, 6).round(6).tolist(),
    "delta_sigma": np.geomspace(0.02, 1, 6).round(6).tolist(),
}
STARTER = {
    "kappa_length": [0.7, 2, 6],
    "kappa_sigma": [0.05, 0.15, 0.3],
    "delta_length": [0.2, 0.4, 0.8],
    "delta_sigma": [0.015, 0.05, 0.15],
}


def slabs(name):
    """Over the twelve problems, each kappa_length comes four times, and each kappa_sigma too."""
    k, lengths, sigmas = list(everyday.PROBLEMS).index(name), *list(PAPER.values())[:2]
    pairs = [(k % 6, k // 4), ((k + 3) % 6, 3 + (k + k // 6) % 3)]
    return [PAPER | {"kappa_length": [lengths[i]], "kappa_sigma": [sigmas[j]]} for i, j in pairs]


def folder_of(side, name, command, overrides):
    """Where this checkout's results stay, which `agreement.py` reads."""
    key = json.dumps([side, name, command, overrides, SEED])
    return KEPT / hashlib.sha256(key.encode()).hexdigest()[:16]


class Bench:
    def __init__(self, scratch, options):
        self.scratch, self.options = scratch, options
        self.release = built(options.release, scratch)

    def cost(self, side, name, command, overrides):
        """With the `whole_s` of the limit, if it was stopped there."""
        kept = (out := folder_of(side, name, command, overrides)).with_suffix(".json")
        if kept.exists() and (side == "release" or self.options.reuse):
            return Cost(*json.loads(kept.read_text()))
        if self.options.side not in (None, side):
            return Cost(whole_s=np.nan, runs=1)
        study = everyday.write(name, self.scratch / name, SEED)
        limit_s = LIMITS_S.get(command, LIMITS_S[side]) * (not self.options.whole)
        code = self.release if side == "release" else ROOT
        cost = measure(code, command, study, overrides, limit_s, out if side == "here" else None)
        assert not cost.fault or cost.fault.startswith("stopped"), cost.fault
        cost = cost._replace(whole_s=limit_s) if cost.fault else cost
        KEPT.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(cost))
        return cost

    def grid(self, side, name, grids, extra):
        """The CPU seconds, the share converged, and whether the first is only a lower limit."""
        costs = [self.cost(side, name, "sweep", extra | {"sweep.grid": each}) for each in grids]
        runs = sum(each.runs for each in costs)
        share = sum(each.converged for each in costs) / runs if runs else None
        return sum(each.whole_s for each in costs), share, any(each.fault for each in costs)

    def compare(self, names, labels, first, second):
        """Each side is a function of the problem's name, which returns as `grid` does."""
        heading("Problem", *(f"CPU s: {each}" for each in labels), "Ratio", "Converged: each")
        ratios, stopped = [], False
        for name in names:
            (old, old_share, cut), (new, new_share, new_cut) = first(name), second(name)
            ratios += [] if new_cut else [old / new]
            over, stopped = "over " * cut, stopped or (cut and not new_cut)
            shares = ("stopped" if s is None else f"{s:.0%}" for s in (old_share, new_share))
            times = (
                f"{over}{old:.1f}",
                f"{'over ' * new_cut}{new:.1f}",
                "unknown" if new_cut else f"{over}{old / new:.1f}",
            )
            row(f"`{name}`", *times, ", ".join(shares))
        print(f"\nThe ratios' geometric mean is {'over ' * stopped}{gmean(ratios):.2f}.")

    def beside_release(self, names, cost):
        sides = ("release", "here")
        self.compare(names, sides, *(lambda name, side=side: cost(side, name) for side in sides))

    def paper_grids(self, name):
        return [PAPER] if self.options.whole else slabs(name)


def starter(bench, names):
    """The 81 points that `init` writes, at its hyperprior."""
    broad = {"prior.preset": "broad"}
    bench.beside_release(names, lambda side, name: bench.grid(side, name, [STARTER], broad))


def paper(bench, names):
    bench.beside_release(
        names, lambda side, name: bench.grid(side, name, bench.paper_grids(name), {})
    )


def folds(bench, names):
    """The paper's grid with five folds and without, both here."""
    sides = (
        lambda name, extra=extra: bench.grid("here", name, bench.paper_grids(name), extra)
        for extra in ({"cv.folds": 5}, {})
    )
    bench.compare(names, ("five folds", "none"), *sides)


def trials(bench, names):
    """The release fits each trial and its five folds. It is timed at a sample of our trials.

    A search that is stopped is taken to go on at the same pace, though later trials are cheaper.
    """

    def runs(name):
        return ibfu_sweep.open_results(folder_of("here", name, "optimize", SEARCH)).runs

    def here(name):
        cost, done = bench.cost("here", name, "optimize", SEARCH), runs(name)
        if cost.fault:
            print(f"`{name}` was stopped after {len(done)} trials.")
        return (
            cost.whole_s * (TRIALS / len(done) if cost.fault else 1),
            done["converged"].mean(),
            False,
        )

    def release(name):
        tried = runs(name)
        points = tried.sample(min(SAMPLED, len(tried)), random_state=0)[list(PAPER)].to_dict(
            "records"
        )
        overrides = {"cv.folds": 5, "sweep": {"strategy": "direct", "grid": points}}
        cost = bench.cost("release", name, "sweep", overrides)
        share = None if cost.fault else cost.converged / cost.runs
        return (cost.fit_s or cost.whole_s) * TRIALS / len(points), share, bool(cost.fault)

    ours = {name: here(name) for name in names}
    bench.compare(names, ("release", "here"), release, ours.get)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (starter, paper, folds, trials)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("release")
    parser.add_argument("chosen", nargs="*")
    parser.add_argument("--whole", action="store_true")
    parser.add_argument("--side", choices=["here", "release"], help="measure only this one")
    parser.add_argument("--reuse", action="store_true", help="take our own costs from before, too")
    options = parser.parse_intermixed_args()
    problems = [each for each in options.chosen if each not in parts] or list(everyday.PROBLEMS)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options)
        for part in [parts[each] for each in options.chosen if each in parts] or parts.values():
            part(bench, problems)
