"""Single fits as a worker runs them, and the driver's overhead.

python benchmarks/sweeps.py [fits] [overhead]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import REFERENCE, ROOT, heading, row, sweep, watched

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
    for part in sys.argv[1:] or ["fits", "overhead"]:
        with tempfile.TemporaryDirectory() as scratch:
            globals()[part](Path(scratch))
