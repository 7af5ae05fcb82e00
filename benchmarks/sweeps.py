"""Single fits as a worker runs them, pooled sweeps against direct ones, and the driver's overhead.

python benchmarks/sweeps.py [fits] [study1] [study2] [overhead] [feeding]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import REFERENCE, ROOT, heading, row, watched

import ibfu_sweep
from ibfu_sweep.cluster import pool
from ibfu_sweep.cluster.processes import LocalLauncher
from ibfu_sweep.search.grid import grid_runs
from ibfu_sweep.search.listed import Listed
from ibfu_sweep.store.folder import Folder
from ibfu_sweep.store.writer import Writer
from ibfu_sweep.study.settings import MEDIANS
from ibfu_sweep.workflow import batches
from ibfu_sweep.workflow.calibrator import Calibrator, Task
from ibfu_sweep.workflow.campaign import Campaign
from ibfu_sweep.workflow.models import train_emulator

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

    grid = pd.concat([chosen, drawn]).to_dict("records")
    direct = sweep(path, out / "direct", {"sweep": {"strategy": "direct", "grid": grid}})
    total = len(runs) * direct.runs.merge(drawn)["cpu_seconds"].mean()
    print(
        f"  direct, from 50 random runs: {total:.0f} CPU s, or "
        f"{total / runs['cpu_seconds'].sum():.1f} times as much"
    )
    ids = direct.runs.merge(chosen)["run_id"]
    gaps = disagreement(results.fields, direct.fields)[ids]
    print(f"  {(gaps <= 0.15).sum()} of 50 agree; the median gap is {gaps.median():.3f}")
    print(f"  the widest gaps: {gaps.nlargest(4).round(2).tolist()}")


def feeding(out):
    """The driver's CPU time for each run, with workers that return one real result at once."""
    study = ibfu_sweep.load_study(ROOT / "studies" / "study1.toml")
    made = Calibrator(study.problem, train_emulator(study.problem).kernel)(Task(study.settings()))
    for rate in (np.inf, 0.01):
        runs = {str(seed): study.settings({"seed": seed}) for seed in range(1500)}
        folder, batches.TASKS_PER_S = Folder(out / str(rate)), rate
        folder.path.mkdir()
        work = Campaign(study.problem, Writer(folder), Listed(runs, {}), {}, set())
        batched, ticks = batches.Batched(work, work.writer), []

        def tick(cores, batched=batched, ticks=ticks):
            batched.cores = cores
            ticks.append((time.process_time(), batched.demand()))

        pool.run(
            batched, batches.BatchHandler(lambda _: made), LocalLauncher(2, folder.logs), 60, tick
        )
        (start, before), *_, (end, after) = (each for each in ticks if each[1] < 1400)
        each = (end - start) / (before - after)
        label = "In batches" if rate < 1 else "Singly"
        print(f"{label}: {1e3 * each:.2f} ms a run, or {1 / each:.0f} a second")


def overhead(out):
    study, cores = ROOT / "studies" / "study1.toml", len(os.sched_getaffinity(0))
    first = sweep(study, out, {"sweep.grid": {"seed": 0}}).runs  # trains the emulator
    started = time.monotonic()
    runs = sweep(study, out, {"sweep.grid": {"seed": range(301)}}).runs
    wall = time.monotonic() - started
    spent = runs["cpu_seconds"].sum() - first["cpu_seconds"].sum()
    print(f"\n300 direct runs: {spent:.0f} CPU s in {wall:.0f} s, or {spent / wall / cores:.0%}")
    times = []
    for _ in range(9):
        started = time.monotonic()
        subprocess.run(
            [sys.executable, "-m", "ibfu_sweep", "--help"], check=True, capture_output=True
        )
        times.append(time.monotonic() - started)
    print(f"--help takes {np.median(times):.2f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["fits", "study1", "study2", "overhead", "feeding"]:
        with tempfile.TemporaryDirectory() as scratch:
            if part.startswith("study"):
                pooled(part, Path(scratch))
            else:
                globals()[part](Path(scratch))
