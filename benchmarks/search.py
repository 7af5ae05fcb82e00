"""Optuna against the full grid and against random search, on the paper's two studies.

    python benchmarks/search.py [study1] [study2]

It takes about 45 minutes for each study on two cores, and resumes in results/benchmarks.
"""

import sys
from pathlib import Path
from statistics import median

import ibfu_sweep

ROOT = Path(__file__).parents[1]
OUT = ROOT / "results" / "benchmarks"
TRIALS, SEEDS = 150, range(1, 6)


def best_losses(name: str, sampler: str) -> list[float]:
    """The medians of the best loss in the search, and of the winner re-scored."""
    losses = []
    for seed in SEEDS:
        overrides = {"seed": seed, "optimize": {"trials": TRIALS, "sampler": sampler}}
        study = ibfu_sweep.load_study(ROOT / "studies" / f"{name}.toml", overrides)
        search = ibfu_sweep.optimize(study, OUT / f"{name}-{sampler}-{seed}", progress=False).search
        losses.append((search["in_search"]["loss"], search["fresh_seed"]["winner"]["loss"]))
    return [median(column) for column in zip(*losses, strict=True)]


if __name__ == "__main__":
    print("| Study | Grid | TPE (re-scored) | Random (re-scored) |\n|---|---|---|---|")
    for study_name in sys.argv[1:] or ["study1", "study2"]:
        grid = ibfu_sweep.sweep(ROOT / "studies" / f"{study_name}-grid.toml", OUT / study_name)
        cells = ["{:.3f} ({:.3f})".format(*best_losses(study_name, s)) for s in ("tpe", "random")]
        print(f"| {study_name} | {grid.best()['loss']:.3f} | {' | '.join(cells)} |", flush=True)
