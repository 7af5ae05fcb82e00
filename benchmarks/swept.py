"""Sweeps of the everyday problems, with every run's prediction of reality. `rules.py` reads them.

    python benchmarks/swept.py [grid ...] [problem ...] [seed ...] [--folds]

They are kept in results/benchmarks. A pool keeps no draws, so each run predicts as it is recorded.
"""

import logging
import shutil
import sys

import numpy as np
import pandas as pd
from grids import STARTER
from measure import ROOT, everyday

import ibfu_sweep
from ibfu_sweep.tasks import fit, pool
from ibfu_sweep.tasks.records import records
from ibfu_sweep.tasks.tabulate import predicted

KEPT = ROOT / "results" / "benchmarks" / "rules"
SEEDS = (103, 104)  # the rule was chosen on 101 and 102
WIDE = {"kappa_length": [0.3, 3, 30], "kappa_sigma": [0.01, 0.08, 0.6], "delta_sigma": [0.005, 0.3]}
BROAD = {"prior.preset": "broad"}
GRIDS = {
    "broad": BROAD | {"sweep.grid": {"seed": [1]}},  # the one run that `fit` makes after `init`
    "starter": BROAD | {"sweep.grid": STARTER},
    "wide": BROAD | {"sweep.grid": WIDE},
    "plain": {"sweep.grid": WIDE},  # with the paper's [prior], and its narrow spreads
}
QUICK = {"sampler": {"min_ess": 200, "max_draws": 6000}, "sweep.strategy": "pooled"}


def folder_of(grid, name, seed):
    return KEPT / f"{grid}-{name}-{seed}"


def sweep(grid, name, seed, folds):
    if (folder := folder_of(grid, name, seed) / "predictions.parquet").exists():
        return
    shutil.rmtree(folder := folder.parent, ignore_errors=True)
    x, found = pd.read_csv(everyday.write(name, folder, seed) / "new.csv").iloc[:, :-1], []

    def predicting(problem, rows, posterior, rng, *rest):
        y = predicted(problem, posterior.thinned(300), x.to_numpy(), rng).bands[-1]
        for j, row in enumerate(rows):
            band = {key: values[j] for key, values in y._asdict().items()}
            found.append(pd.DataFrame({"run_id": row["run_id"], "site": x.index, **band}))
        return records(problem, rows, posterior, rng, *rest)

    fit.records = pool.records = predicting
    overrides = GRIDS[grid] | (
        {} if grid == "broad" else QUICK | ({"cv.folds": 5} if folds else {})
    )
    study = ibfu_sweep.load_study(folder, overrides)
    runs = ibfu_sweep.sweep(study, folder / "out", cluster="serial", progress=False).runs
    pd.concat(found).to_parquet(folder / "predictions.parquet")
    print(
        folder.name,
        f"{runs['cpu_seconds'].sum():.0f} s",
        f"{np.mean(runs['converged']):.0%}",
        flush=True,
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    words = sys.argv[1:]
    for each_seed in [int(each) for each in words if each.isdigit()] or SEEDS:
        for each_grid in [each for each in words if each in GRIDS] or GRIDS:
            for problem in [k for k in words if k in everyday.PROBLEMS] or everyday.PROBLEMS:
                sweep(each_grid, problem, each_seed, "--folds" in words)
