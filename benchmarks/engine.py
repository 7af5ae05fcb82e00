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
import tempfile
from pathlib import Path

from costs import Cost, built, measure
from measure import REFERENCE, ROOT, everyday, heading, row
from scipy.stats import gmean

from tests.support import large

FIRST_SEED = 101
HYPERPRIORS = {"default": {}, "broad": {"prior.preset": "broad"}}


class Bench:
    def __init__(self, scratch, options):
        self.scratch, self.only = scratch, options.only
        self.seeds = options.seeds
        self.limit_s, self.limit_here_s = options.limit_s, options.limit_here_s
        self.release = options.release and built(options.release, scratch)

    def fresh(self):
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def compare(self, label, studies, command="fit"):
        """Prints a row for each side, over pairs of a study and its overrides.

        Returns this checkout's cost and the ratios, each None if it was not measured.
        """
        if self.only not in label:
            return None, None
        studies, ratios = list(studies), None

        def cost(code, limit_s):
            return Cost.over(measure(code, command, *each, limit_s) for each in studies)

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
