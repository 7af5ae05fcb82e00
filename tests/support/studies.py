"""A study that runs in a fraction of a second, and ways to drive the command."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.fit import FitTask
from ibfu_sweep.tasks.models import train_emulators

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "tests" / "reference"
COMMAND = [sys.executable, "-m", "ibfu_sweep"]

# A run starts by calling eta at its best estimates, so `best.b` can choose a fault for one run.
SIMULATOR = """
import os, signal, time
from pathlib import Path
import numpy as np

HERE = Path(__file__).parent


def eta(x, theta):
    at_best = len(theta) < 100 and np.ptp(theta, axis=0).max() < 1e-3
    if at_best:
        b = round(theta[0, 1], 3)
        if (HERE / "delay").exists():
            time.sleep(float((HERE / "delay").read_text()))
        while (HERE / "hold").exists() or (b == 1.55 and not (HERE / "mended").exists()):
            time.sleep(0.1)
        if (HERE / "broken").exists() or (b == 1.11 and not (HERE / "mended").exists()):
            raise RuntimeError("the solver diverged")
        if b == 1.22:
            os.kill(os.getpid(), signal.SIGSEGV)
        if b == 1.33:
            sum(range(10**15))  # holds the GIL
        if b == 1.44:
            os.kill(os.getppid(), signal.SIGKILL)
            signal.pause()  # a second call would signal whichever process adopts this one
    return theta[:, 0] + theta[:, 1] * x[:, 0]
"""
STUDY = """
seed = 1

[problem]
observations = "observations.csv"
simulator = "model.py:eta"
truth = "truth.csv"
inputs = ["x"]
output = "y"

[problem.parameters]
a = { range = [0, 2], best = 1.0 }
b = { range = [0, 2], best = 1.0 }

[sampler]
min_ess = 50
"""
TWELVE = "kappa_sigma = { from = 0.02, to = 0.5, steps = 12 }"
GRID = "kappa_sigma = [0.05, 0.2]\ndelta_sigma = [0.1, 0.3]"


def line(x, theta):
    return theta[:, 0] + theta[:, 1] * x[:, 0]


def observations(count=10, seed=0):
    x = np.linspace(0, 1, count)
    noise = 0.03 * np.random.default_rng(seed).standard_normal(count)
    return pd.DataFrame({"x": x, "y": 1.2 + 0.8 * x + 0.1 * np.cos(6 * x) + noise})


def write_study(folder, grid=GRID, extra=""):
    folder.mkdir(parents=True, exist_ok=True)
    observed = observations()
    observed.to_csv(folder / "observations.csv", index=False)
    truth = observed[["x"]].assign(a=1.2, b=0.8, delta=0.1 * np.cos(6 * observed["x"]))
    truth.to_csv(folder / "truth.csv", index=False)
    (folder / "model.py").write_text(SIMULATOR)
    (folder / "study.toml").write_text(f"{STUDY}\n[sweep.grid]\n{grid}\n{extra}")
    return folder / "study.toml"


def study_mapping(**problem):
    parameters = {"a": {"range": [0, 2]}, "b": {"range": [0, 2]}}
    defaults = {"observations": observations(), "simulator": line, "parameters": parameters}
    return {
        "problem": defaults | {"inputs": ["x"], "output": "y"} | problem,
        "sampler": {"min_ess": 50},
    }


def command(*arguments, timeout=240, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )


def wait_for(condition, what, timeout=120):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.2)
    return value


def fit_here(study):
    """One run in this process, with no Dask: its row and its fields."""
    context = Context(study.problem, train_emulators(study.problem))
    (record,) = FitTask(study.settings()).run(context)
    return record.row, record.table("fields").to_pandas()
