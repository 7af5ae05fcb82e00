"""Calibrations that are large in one way each: in values, outputs, parameters or simulations.

    python -m tests.support.large FOLDER [SEED]

Each simulator is nonlinear. The studies have the default hyperprior.
"""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import tomli_w
from scipy.stats import qmc


class Large(NamedTuple):
    inputs: dict
    parameters: dict
    outputs: list
    eta: Callable  # as a study takes it. It may use only `np`, since model.py is its source.
    observed: Callable  # of a generator: the inputs, and the outputs that were measured there
    runs: int | None = None  # None: the study has the function itself


def scaled(unit, spans):
    low, high = np.reshape(list(spans.values()), (-1, 2)).T
    return low + (high - low) * unit


PLATE = {"depth": (0, 1), "time": (0.2, 2), "power": (1, 3)}


def heating(x, theta):
    depth, time, power = x.T
    gain, rate, absorption = theta.T
    return gain * power * (1 - np.exp(-rate * time)) * np.exp(-absorption * depth)


def heated(count, rng):
    """Scattered at random. The real plate has a smooth pattern that the simulator lacks."""
    x = scaled(rng.random((count, 3)), PLATE)
    theta = [1.1, 1.4, 0.9] + 0.08 * rng.standard_normal((1, 3))
    depth, time, power = x.T
    delta = 0.06 * np.sin(3 * depth + time + rng.uniform(0, 2 * np.pi)) + 0.03 * (power - 2) ** 2
    return x, rng.normal(heating(x, theta) + delta, 0.03)


def gauges(x, theta):
    place = np.linspace(0.1, 1, 10)
    load, stiffness, decay = x[:, :1], theta[:, :1], theta[:, 1:]
    bending = load * place / (stiffness + 0.3 * load * place)
    return bending + np.exp(-decay * place * load) * np.cos(3 * place * stiffness)


def gauged(rng):
    """Every gauge is read at each of ten loads, and has a smooth error of its own."""
    x = np.linspace(0.5, 2, 10)[:, None]
    theta = [1.3, 0.8] + 0.08 * rng.standard_normal((1, 2))
    delta = 0.03 * np.sin(2 * x + rng.uniform(0, 2 * np.pi, 10))
    return x, rng.normal(gauges(x, theta) + delta, 0.01)


def properties(x, theta):
    first, second = np.random.default_rng(0).standard_normal((2, 11, 12)) / 11**0.5
    return np.exp((theta - 0.5) @ first) + np.sin(2 * (theta - 0.3) @ second)


def measured_thrice(rng):
    x, theta = np.empty((3, 0)), 0.5 + 0.1 * rng.standard_normal((1, 11))
    return x, properties(x, theta) + 0.02 * rng.standard_normal((3, 12))


def values(count, runs=None):
    parameters = {"gain": (0.5, 1.5), "rate": (0.5, 2.5), "absorption": (0.3, 1.8)}
    return Large(PLATE, parameters, ["y"], heating, partial(heated, count), runs)


def outputs(runs=None):
    parameters = {"stiffness": (0.8, 2), "decay": (0.3, 1.5)}
    return Large({"load": (0.5, 2)}, parameters, [f"y{j}" for j in range(10)], gauges, gauged, runs)


COUNTS = (1000, 10_000, 100_000)
PROBLEMS = {
    **{f"values-{count}": values(count) for count in COUNTS},
    **{f"values-{count}-table": values(count, 150) for count in COUNTS},
    "outputs": outputs(),
    "outputs-table": outputs(60),
    "parameters": Large(
        inputs={},
        parameters={f"p{k}": (0, 1) for k in range(11)},
        outputs=[f"y{j}" for j in range(12)],
        eta=properties,
        observed=measured_thrice,
        runs=1000,
    ),
    "emulator": values(20, 10_000),
}


def write(name, folder, seed):
    """study.toml, observations.csv and model.py, and simulations.csv if it has a table.

    A problem's observations are the same with a table as without.
    """
    problem, rng, folder = PROBLEMS[name], np.random.default_rng(seed), Path(folder)
    folder.mkdir(parents=True, exist_ok=True)

    def keep(stem, names, *columns):
        table = pd.DataFrame(np.column_stack(columns), columns=[*names, *problem.outputs])
        table.to_csv(folder / f"{stem}.csv", index=False, float_format="%.9g")
        return {stem: f"{stem}.csv"}

    described = keep("observations", problem.inputs, *problem.observed(rng))
    source = f"import numpy as np\n\n\n{inspect.getsource(problem.eta)}"
    (folder / "model.py").write_text(source)
    if problem.runs:
        spans = problem.inputs | problem.parameters
        design = scaled(qmc.LatinHypercube(len(spans), seed=rng).random(problem.runs), spans)
        x, theta = np.hsplit(design, [len(problem.inputs)])
        described |= keep("simulations", spans, design, problem.eta(x, theta))
    else:
        described["simulator"] = f"model.py:{problem.eta.__name__}"
    described |= {"outputs": problem.outputs} if len(problem.outputs) > 1 else {"output": "y"}
    described["inputs"] = {key: {"range": ends} for key, ends in problem.inputs.items()} or []
    described["parameters"] = {key: {"range": ends} for key, ends in problem.parameters.items()}
    (folder / "study.toml").write_text(tomli_w.dumps({"seed": seed, "problem": described}))
    return folder


if __name__ == "__main__":
    for each in PROBLEMS:
        write(each, Path(sys.argv[1]) / each, int(sys.argv[2]) if len(sys.argv) > 2 else 1)
