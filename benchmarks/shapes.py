"""How emulators and fits grow with the points of a curve and with the outputs.

python benchmarks/shapes.py [curves] [outputs]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from measure import heading, row
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

import ibfu_sweep
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.fit import FitTask
from ibfu_sweep.tasks.models import train_emulators


def curves(points, rng):
    """200 runs of a damped oscillation, at a load that varies. Three curves are observed."""

    def eta(t, load, a, b, c):
        return (1 + a) * load * (1 - np.exp(-(1 + 3 * b) * t) * np.cos((5 + 2 * c) * t))

    design, t = qmc.LatinHypercube(4, rng=rng).random(200), np.linspace(0, 1, points)
    design[:, 0] += 1
    runs = pd.DataFrame(eta(t, *design.T[..., None]), columns=[f"y_{each:.8f}" for each in t])
    runs = pd.concat([pd.DataFrame(design, columns=["load", "a", "b", "c"]), runs], axis=1)
    seen = pd.DataFrame({"t": rng.random(45), "load": np.repeat([1.2, 1.5, 1.8], 15)})
    seen["y"] = eta(seen["t"], seen["load"], 0.6, 0.42, 0.55) + 0.02 * rng.standard_normal(45)
    names = {"inputs": ["t", "load"], "parameters": list("abc")}
    return {
        "observations": seen,
        "simulations": runs,
        "outputs": {"y": {"columns": "y_{t}"}},
    } | names


def outputs(count, rng):
    """1,000 runs over 11 parameters, and no inputs. Each output is measured three times."""
    first, second = np.random.default_rng(0).standard_normal((2, 11, 12))[..., :count] / 11**0.5

    def eta(theta):
        return np.exp((theta - 0.5) @ first) + np.sin(2 * (theta - 0.3) @ second)

    theta, names = qmc.LatinHypercube(11, rng=rng).random(1000), [f"y{j}" for j in range(count)]
    parameters = [f"p{k}" for k in range(11)]
    runs = pd.DataFrame(np.c_[theta, eta(theta)], columns=parameters + names)
    seen = eta(0.5 + 0.1 * rng.standard_normal((1, 11))) + 0.02 * rng.standard_normal((3, count))
    tables = {"observations": pd.DataFrame(seen, columns=names), "simulations": runs}
    return tables | {"inputs": [], "parameters": parameters, "outputs": names}


def measure(make, size, seed):
    study = ibfu_sweep.load_study(
        {"seed": seed, "problem": make(size, np.random.default_rng(seed))}
    )
    with threadpool_limits(1):
        started = time.process_time()
        emulators = train_emulators(study.problem)
        training = time.process_time() - started
        (record,) = FitTask(study.settings()).run(Context(study.problem, emulators))
    error = max(e.loo_rmse / o.scale for e, o in zip(emulators, study.problem.outputs, strict=True))
    peak, run = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000, record.row
    fit = f"{run['cpu_seconds']:.0f}" + ", unconverged" * (not run["converged"])
    return f"{training:.1f}", f"{error:.2%}", fit, run["moves"], f"{peak:.0f}"


if __name__ == "__main__":
    heading("Shape", "Training, CPU s", "Its error", "A fit, CPU s", "`moves`", "Peak MB")
    for part in sys.argv[1:] or ["curves", "outputs"]:
        for size in {"curves": [125, 250, 500], "outputs": [3, 6, 12]}[part]:
            # A process for each, so that its peak of memory is its own.
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                found = process.submit(measure, globals()[part], size, 1).result()
            row(f"{size} {'points' if part == 'curves' else 'outputs'}", *found)
