"""Are pooled and reweighted results those of direct fits? It reads what `grids.py` has kept.

    python benchmarks/agreement.py [problem ...]

Two runs of each problem's slabs, with five folds, are fitted again on their own: once to an ESS of
2000, and with every fold refitted at two seeds. Those seeds differ by Monte Carlo error alone.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from grids import PAPER, SEED, folder_of, slabs
from measure import everyday, heading, row, sweep
from pooling import LIMIT, REFERENCE_ESS, disagreement

import ibfu_sweep

FOLDS = {"cv.folds": 5}


def compared(name, grid, scratch):
    """At one of the slab's runs, drawn at random."""
    pooled = ibfu_sweep.open_results(folder_of("here", name, "sweep", FOLDS | {"sweep.grid": grid}))
    run = pooled.runs.query("converged").sample(1, random_state=len(name)).iloc[0]
    study, point = everyday.write(name, scratch, SEED), run[list(PAPER)].to_dict()

    def fitted(overrides, seed):
        table = {"sweep": {"strategy": "direct", "grid": [point | {"seed": seed}]}}
        return sweep(study, tempfile.mkdtemp(dir=scratch), table | overrides, cluster="serial")

    long = fitted({"sampler.min_ess": REFERENCE_ESS}, 1)
    first, second = (fitted(FOLDS, seed).runs["cv_elpd"][0] for seed in (1, 2))
    return {
        "gap": disagreement(pooled, long).item(),
        "converged": long.runs["converged"][0],
        "score": run["cv_elpd"] - (first + second) / 2,
        "refit": (first - second) * np.sqrt(3 / 4),  # as if it too were set against a mean of two
    }


def show(label, table):
    rms = (f"{np.sqrt((table[key] ** 2).mean()):.2f}" for key in ("score", "refit"))
    counts = (
        f"{each.sum()} of {len(table)}" for each in (table["gap"] <= LIMIT, table["converged"])
    )
    row(label, *counts, f"{table['gap'].max():.2f}", *rms, f"{table['score'].mean():+.2f}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    scored = ("RMS error of `cv_elpd`", "That of a refit", "Mean error")
    heading("Problem", "Agree", "Long fits converged", "Widest gap, in sds", *scored)
    tables = []
    for problem in sys.argv[1:] or everyday.PROBLEMS:
        with tempfile.TemporaryDirectory() as folder:
            tables.append(pd.DataFrame(compared(problem, k, Path(folder)) for k in slabs(problem)))
        show(f"`{problem}`", tables[-1])
    show("All", pd.concat(tables))
