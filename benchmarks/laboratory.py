"""Made-up laboratories, through `init` and `fit`: whether the intervals are honest, and the cost.

python benchmarks/laboratory.py coverage [PROBLEMS] [KIND ...]
python benchmarks/laboratory.py speed [SEED ...]

Nothing is edited but what a warning advises. Problems take turns to have a function or a table,
and in half of them a parameter truly drifts.
"""

import itertools
import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from engine import FIRST_SEED, Bench
from measure import ROOT, heading, row
from threadpoolctl import threadpool_limits

from tests.support import laboratories

_DRIFT = 0.15  # of a range
_SIZES = [(400, False), (400, True), (4000, False)]  # points on a curve, and whether by a table


def one_problem(kind, number):
    rng = np.random.default_rng([FIRST_SEED, list(laboratories.FAMILY).index(kind), number])
    laboratory = laboratories.FAMILY[kind](rng, drift := _DRIFT * (number % 4 > 1))
    runs = laboratory.runs(80, rng, 60 * ("curves" in kind)) if number % 2 else None
    with tempfile.TemporaryDirectory() as folder:
        results, keys = laboratories.as_advised(
            laboratories.written(laboratory, Path(folder), runs)
        )
        run = results.runs.iloc[0]
        found = laboratories.against_truth(laboratory, results)
    print(kind, number, keys, run["converged"], f"{run['cpu_seconds']:.1f} s", file=sys.stderr)
    print("   ", found.round(2).to_dict("list"), run["approximate"], file=sys.stderr)
    return found.assign(
        number=number, drift=drift, converged=run["converged"], keys=", ".join(keys) or "nothing"
    )


def coverage(count=0, *kinds):
    """By default 40 problems of each kind, or 20 of curves."""
    heading(
        "Laboratory",
        "Converged",
        "Coverage",
        "If constant",
        "If drifting",
        "RMS error, sds",
        "Warnings advised",
    )
    for kind in kinds or laboratories.FAMILY:
        numbers = range(int(count) or (20 if "curves" in kind else 40))
        found = pd.concat([one_problem(kind, number) for number in numbers])
        each = found.groupby("number").agg({"covered": "mean", "converged": "all", "keys": "first"})
        advised = "; ".join(f"{keys} ({n})" for keys, n in Counter(each["keys"]).most_common())
        covered = f"{each['covered'].mean():.1%} ± {each['covered'].sem():.1%}"
        apart = [f"{share:.1%}" for share in found.groupby("drift")["covered"].mean()]
        error = np.sqrt((found["error"] ** 2).mean())
        row(
            kind,
            f"{each['converged'].sum()} of {len(numbers)}",
            covered,
            *apart,
            f"{error:.2f}",
            advised,
        )


def speed(*seeds):
    """24 specimens on grids of their own, five parameters, scatter and correlated noise."""
    heading("Simulator", "Points", "Seed", "Fit s", "Whole s", "MB", "Converged", "ESS", "Moves")
    options = SimpleNamespace(only=None, seeds=1, limit_s=0, limit_here_s=240, release=None)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), options)
        for seed, (points, table) in itertools.product(map(int, seeds or range(3)), _SIZES):
            rng = np.random.default_rng([FIRST_SEED, seed])
            laboratory = laboratories.curves(rng, points=points)
            runs = laboratory.runs(150, np.random.default_rng(seed)) if table else None
            study = laboratories.written(laboratory, bench.fresh(), runs)
            cost = bench.measure(ROOT, "fit", study, {}, options.limit_here_s)
            row("150 runs" if table else "A function", points, seed, *cost.cells())


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        {"coverage": coverage, "speed": speed}[sys.argv[1]](*sys.argv[2:])
