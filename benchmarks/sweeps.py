"""Single fits as a worker runs them, and the driver's overhead.

python benchmarks/sweeps.py [fits] [overhead] [feeding]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import REFERENCE, ROOT, heading, row, sweep, watched

import ibfu_sweep
from ibfu_sweep.cluster.executor import executor_for
from ibfu_sweep.driver import batches
from ibfu_sweep.driver.placement import place
from ibfu_sweep.driver.scheduler import TaskScheduler
from ibfu_sweep.search.fixed import FixedSearch
from ibfu_sweep.store.folder import Folder
from ibfu_sweep.store.writer import Writer
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.fit import FitTask
from ibfu_sweep.tasks.models import train_emulators

SEEDS = {"study1": 12, "study2": 12, "study1-koh": 12, "nonlinear": 3}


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


class Canned:
    """A context that, once a worker has unpickled it, makes every fit return the same records."""

    def __init__(self, records):
        self.records = records

    def __setstate__(self, state):
        FitTask.run = lambda task, context: state["records"]


def feeding(out):
    """The driver's CPU time for each run, with workers that return one real result at once."""
    study = ibfu_sweep.load_study(ROOT / "studies" / "study1.toml")
    made = FitTask(study.settings()).run(Context(study.problem, train_emulators(study.problem)))
    for rate in (np.inf, 0.01):
        runs = {str(seed): study.settings({"seed": seed}) for seed in range(1500)}
        folder, batches.TASKS_PER_S = Folder(out / str(rate)), rate
        folder.path.mkdir()
        work = TaskScheduler(study.problem, Writer(folder), FixedSearch(runs, {}), {}, set())
        batched, ticks = batches.Batched(work, work.writer), []

        def tick(cores, batched=batched, ticks=ticks):
            batched.cores = cores
            ticks.append((time.process_time(), batched.demand()))

        executor_for(place(folder, 2, None)).run(batched, Canned(made), 60, tick)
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
    for part in sys.argv[1:] or ["fits", "overhead", "feeding"]:
        with tempfile.TemporaryDirectory() as scratch:
            globals()[part](Path(scratch))
