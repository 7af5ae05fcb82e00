"""Optuna against the full grid and against random search, on the paper's two studies.

    python benchmarks/search.py [study1] [study2]

It does 750 direct fits and two pooled sweeps for each study, and resumes in results/benchmarks.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import ibfu_sweep

ROOT = Path(__file__).parents[1]
OUT = ROOT / "results" / "benchmarks"
TRIALS, SEEDS = 150, range(1, 6)


def by_optuna(name):
    """For each seed, the best loss in the search, and the winner's with a fresh seed."""
    for seed in SEEDS:
        overrides = {"seed": seed, "optimize": {"trials": TRIALS}}
        study = ibfu_sweep.load_study(ROOT / "studies" / f"{name}.toml", overrides)
        search = ibfu_sweep.optimize(
            study, OUT / f"{name}-optuna-{seed}", workers=1, progress=False
        ).search
        yield search["in_search"]["loss"], search["fresh_seed"]["winner"]["loss"]


def at_random(path, out):
    """No point depends on another's result, so all the seeds' points make one pooled sweep."""
    (axes,), rng = ibfu_sweep.load_study(path).file.sweep.grid, np.random.default_rng(0)
    logs = {
        k: rng.uniform(*np.log([v["from"], v["to"]]), TRIALS * len(SEEDS)) for k, v in axes.items()
    }
    points = np.exp(pd.DataFrame(logs)).round(8)
    overrides = {"sweep": {"strategy": "pooled", "grid": points.to_dict("records")}}
    runs = ibfu_sweep.sweep(ibfu_sweep.load_study(path, overrides), out, progress=False).runs
    runs = points.merge(runs, on=list(points), validate="one_to_one")
    return runs["loss"].where(runs["converged"]).groupby(runs.index // TRIALS).min()


def spread(values):
    return f"{np.median(values):.4f} ({min(values):.4f} to {max(values):.4f})"


if __name__ == "__main__":
    names = sys.argv[1:] or ["study1", "study2"]
    searched = {name: list(zip(*by_optuna(name), strict=True)) for name in names}
    print(
        "| Study | Grid | Optuna | Its winner, with a fresh seed | Random |\n|---|---|---|---|---|"
    )
    for name, (best, fresh) in searched.items():
        grid = ROOT / "studies" / f"{name}-grid.toml"
        least = ibfu_sweep.sweep(grid, OUT / name, progress=False).best()["loss"]
        cells = map(spread, [best, fresh, at_random(grid, OUT / f"{name}-random")])
        print(f"| {name} | {least:.4f} | {' | '.join(cells)} |", flush=True)
