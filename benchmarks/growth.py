"""Time and memory at ten times the usual size.

    python benchmarks/growth.py [observations] [simulations] [parameters] [grid]

Run each in a process of its own, since the driver's peak memory carries over.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import ROOT, sweep, ten_parameter_study, watched

import ibfu_sweep
from ibfu_sweep.guessing import synthetic
from ibfu_sweep.tasks.models import train_emulators

STUDY1 = ROOT / "studies" / "study1.toml"


def observations(out):
    for count in (100, 1000):
        tables = {"problem.observations": synthetic.observations("study1", 1, count)}
        tables |= {
            "problem.truth": synthetic.truth("study1", count),
            "sweep.grid": {"seed": range(4)},
        }
        with watched() as used:
            runs = sweep(STUDY1, out / str(count), tables, workers=1).runs
        print(
            f"{count} observations: {runs['cpu_seconds'].median():.1f} CPU s, "
            f"{used.runner:.0f} MB, {runs['converged'].sum()} of 4 converged"
        )


def simulations(out):
    runs = synthetic.simulations(1, 5000)
    curved = runs.assign(y=runs["y"] + runs["theta1"] * np.sin(runs["theta2"] * runs["x"] / 3))
    for name, table in [("linear", runs), ("curved", curved)]:
        problem = ibfu_sweep.load_study(STUDY1, {"problem.simulations": table}).problem
        with watched() as used:
            error = train_emulators(problem)[0].loo_rmse
        print(
            f"5000 {name} simulations: {used.seconds:.0f} "
            f"s, {used.driver:.0f} MB, error {error:.1g}"
        )


def parameters(out):
    with watched() as used:
        runs = sweep(ten_parameter_study(100), out, {"sweep.grid.seed": range(4)}).runs
    seconds = runs["cpu_seconds"]
    print(
        f"10 parameters, 5 inputs: {runs['converged'].sum()} of 4 converged, in "
        f"{seconds.min():.0f} to {seconds.max():.0f} CPU s and {used.runner:.0f} MB"
    )


def grid(out):
    steps = {
        f"sweep.grid.{name}.steps": 11 for name in ("kappa_sigma", "delta_length", "delta_sigma")
    }
    study = ibfu_sweep.load_study(
        ROOT / "studies" / "study1-grid.toml", steps | {"sweep.grid.kappa_length.steps": 10}
    )
    with watched() as used:
        runs = ibfu_sweep.sweep(study, out).runs
        print(
            f"{len(runs)} runs, {runs['converged'].sum()} "
            f"converged, {runs['cpu_seconds'].sum():.0f} CPU s"
        )
    print(f"The sweep: {used.seconds:.0f} s, and {used.driver:.0f} MB in the driver", flush=True)
    commands = {"resuming": lambda out: ibfu_sweep.sweep(study, out), "status": ibfu_sweep.status}
    for name, command in (
        commands | {"plot": ibfu_sweep.plot, "report": ibfu_sweep.report}
    ).items():
        with watched() as used:
            command(out)
            time.sleep(0.3)  # lets the watcher look once
        print(f"{name}: {used.seconds - 0.3:.1f} s, {used.driver:.0f} MB", flush=True)
    print(f"The report has {(out / 'report.html').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    for part in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            globals()[part](Path(scratch))
