"""Are pooled and reweighted results those of direct fits? It reuses what `grids.py` has kept.

    python benchmarks/agreement.py [problem ...]

Two runs of each problem's slabs, with five folds, are fitted again on their own: once to an ESS of
2000, and once with every fold refitted.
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

FOLDS = {"cv.folds": 5}


def compared(name, grid, scratch):
    """At one of the slab's runs, drawn at random."""
    study, slab = everyday.write(name, scratch, SEED), FOLDS | {"sweep.grid": grid}
    pooled = sweep(study, folder_of("here", name, "sweep", slab), slab, cluster="serial")
    run = pooled.runs.query("converged").sample(1, random_state=len(name)).iloc[0]
    point = run[list(PAPER)].to_dict()

    def fitted(overrides, seed):
        table = {"sweep": {"strategy": "direct", "grid": [point | {"seed": seed}]}}
        return sweep(study, tempfile.mkdtemp(dir=scratch), table | overrides, cluster="serial")

    long = fitted({"sampler.min_ess": REFERENCE_ESS}, 1)
    refit = fitted(FOLDS, 1).runs.iloc[0]
    return {
        "gap": disagreement(pooled, long).item(),
        "converged": long.runs["converged"][0],
        "score": run["cv_elpd"] - refit["cv_elpd"],
        "error": run["cv_elpd_mc_error"],
        "refit": refit["cv_elpd_mc_error"],
    }


def show(label, table):
    rms = (f"{np.sqrt((table[key] ** 2).mean()):.2f}" for key in ("score", "error", "refit"))
    within = table["score"].abs() <= 2 * np.hypot(table["error"], table["refit"])
    passed = (table["gap"] <= LIMIT, table["converged"], within)
    counts = (f"{each.sum()} of {len(table)}" for each in passed)
    row(label, *counts, f"{table['gap'].max():.2f}", *rms, f"{table['score'].mean():+.2f}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    counted = ("Agree", "Long fits converged", "Scores within two errors")
    scored = ("RMS gap in `cv_elpd`", "Its Monte Carlo error", "That of a refit", "Mean gap")
    heading("Problem", *counted, "Widest gap, in sds", *scored)
    tables = []
    for problem in sys.argv[1:] or everyday.PROBLEMS:
        with tempfile.TemporaryDirectory() as folder:
            tables.append(pd.DataFrame(compared(problem, k, Path(folder)) for k in slabs(problem)))
        show(f"`{problem}`", tables[-1])
    show("All", pd.concat(tables))
