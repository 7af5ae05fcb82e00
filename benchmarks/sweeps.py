"""Single fits as a worker runs them, pooled sweeps against direct ones, and the driver's overhead.

python benchmarks/sweeps.py [fits] [study1] [study2] [overhead]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import REFERENCE, ROOT, heading, row, watched

import ibfu_sweep
from ibfu_sweep.search.grid import grid_runs
from ibfu_sweep.study.settings import MEDIANS

SEEDS = {"study1": 12, "study2": 12, "study1-koh": 12, "nonlinear": 3}


def sweep(source, out, overrides=None, **options):
    return ibfu_sweep.sweep(
        ibfu_sweep.load_study(source, overrides), out, progress=False, **options
    )


def fits(out):
    heading("Problem", "Converged", "CPU s to ESS 400: median (range)", "Peak MB")
    for name, seeds in SEEDS.items():
        with watched() as used:
            runs = sweep(
                REFERENCE / name, out / name, {"sweep.grid.seed": range(seeds)}, workers=1
            ).runs
        seconds = runs["cpu_seconds"]
        times = f"{seconds.median():.2f} ({seconds.min():.2f} to {seconds.max():.2f})"
        row(
            f"`{name}`",
            f"{runs['converged'].sum()} of {seeds}",
            times,
            f"{used.runner:.0f} + {used.worker:.0f}",
        )


def disagreement(fields, reference):
    """For each run, the worst field's RMS error of the means, or of the log sds."""
    both = reference.merge(fields, on=["run_id", "kind", "field", "site"], suffixes=("_0", ""))
    errors = both.assign(
        mean=((both["mean"] - both["mean_0"]) / both["sd_0"]) ** 2,
        sd=np.log(both["sd"] / both["sd_0"]) ** 2,
    )
    return (
        errors.groupby(["run_id", "kind", "field"])[["mean", "sd"]]
        .mean()
        .max(axis=1)
        .groupby("run_id")
        .max()
        ** 0.5
    )


def pooled(name, out):
    path = ROOT / "studies" / f"{name}-grid.toml"
    with watched() as used:
        results = sweep(path, out / "pooled", {"sweep.strategy": "pooled"})
    runs = results.runs
    print(
        f"\n{name}: pooled in {used.seconds:.0f} s, "
        f"{runs['cpu_seconds'].sum():.0f} CPU s, {used.runner:.0f} MB a core"
    )
    print(
        f"  {runs['converged'].sum()} converged, "
        f"{(runs['strategy'] == 'direct').sum()} fitted directly"
    )

    points = pd.DataFrame(
        [{k: getattr(r, k) for k in MEDIANS} for r in grid_runs(ibfu_sweep.load_study(path))]
    )
    corner = ((points == points.min()) | (points == points.max())).all(axis=1)
    drawn = points.sample(50, random_state=1)
    chosen = pd.concat([points[corner], drawn[~corner[drawn.index]]])[:50]

    def directly(some, folder, overrides=None):
        grid = {"sweep": {"strategy": "direct", "grid": some.to_dict("records")}}
        return sweep(path, out / folder, grid | (overrides or {}))

    directly(chosen[:1], "direct")  # trains the emulator
    with watched() as used:
        direct = directly(pd.concat([chosen, drawn]), "direct")
    spent = direct.runs["cpu_seconds"]
    total = len(runs) * direct.runs.merge(drawn)["cpu_seconds"].mean()
    print(
        f"  direct, from 50 random runs: {total:.0f} CPU s, or "
        f"{total / runs['cpu_seconds'].sum():.1f} times as much"
    )
    print(
        f"  {len(spent) - 1} direct runs took {used.seconds:.0f} "
        f"s for about {spent.sum() - spent.mean():.0f} CPU s"
    )
    ids = direct.runs.merge(chosen)["run_id"]
    gaps = disagreement(results.fields, direct.fields)[ids]
    print(f"  {(gaps <= 0.15).sum()} of 50 agree; the median gap is {gaps.median():.3f}")
    if len(apart := runs[runs["run_id"].isin(gaps.index[gaps > 0.15])]):
        longer = directly(apart[list(MEDIANS)], "longer", {"sampler.min_ess": 8000})
        renamed = longer.fields.assign(
            run_id=longer.fields["run_id"].map(
                dict(zip(longer.runs["run_id"], apart["run_id"], strict=True))
            )
        )
        print("  Those that do not, each against a direct run to ESS 8000:")
        print(
            pd.DataFrame(
                {
                    "pooled": disagreement(results.fields, renamed),
                    "direct": disagreement(direct.fields, renamed),
                }
            )
        )


def overhead(out):
    """The driver's own CPU time for each run bounds how many workers it can feed."""
    study = ROOT / "studies" / "study1.toml"
    quick = {"sampler.max_draws": 1, "sweep": {"strategy": "direct", "grid": {"seed": [0]}}}
    spent = []
    for count in (1, 3, 103):
        quick["sweep"]["grid"]["seed"] = range(count)
        started = time.process_time()
        sweep(study, out / "overhead", quick)
        spent.append(time.process_time() - started)
    each = (spent[2] - spent[1]) / 98
    print(
        f"\nThe driver spends {1e3 * each:.1f} ms a run, so "
        f"it can feed {1 / each:.0f} one-second runs at once"
    )
    times = []
    for _ in range(9):
        started = time.monotonic()
        subprocess.run(
            [sys.executable, "-m", "ibfu_sweep", "--help"], check=True, capture_output=True
        )
        times.append(time.monotonic() - started)
    print(f"--help takes {np.median(times):.2f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["fits", "study1", "study2", "overhead"]:
        with tempfile.TemporaryDirectory() as scratch:
            if part.startswith("study"):
                pooled(part, Path(scratch))
            else:
                globals()[part](Path(scratch))
