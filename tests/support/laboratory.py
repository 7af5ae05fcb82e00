"""Made-up tables from a testing laboratory, and studies of them."""

import numpy as np
import pandas as pd

import ibfu_sweep


def line(x, theta):
    return theta[:, 0] + theta[:, 1] * x[:, -1]


def study_of(observations, inputs=("strain",), sections=None, **problem):
    """With a straight line for its simulator. `sections` are the study's other than [problem]."""
    keys = {"observations": observations, "simulator": line, "inputs": inputs}
    keys |= {} if "outputs" in problem else {"output": "stress"}
    keys["parameters"] = {"a": {"range": [100, 400]}, "b": {"range": [0, 900]}}
    keys = {key: value for key, value in (keys | problem).items() if value is not None}
    return ibfu_sweep.load_study({"problem": keys, **(sections or {})})


def tensile(labels=("S1", "S2", "S3", "S4"), points=6, memory=0.0, seed=0, column="bar", rate=11):
    """A curve for each label. `memory` is the correlation of neighbouring errors."""
    rng, strain, curves = np.random.default_rng(seed), np.linspace(0.01, 0.3, points), []
    for label in labels:
        errors = rng.normal(size=points)
        for k in range(1, points):
            errors[k] = memory * errors[k - 1] + np.sqrt(1 - memory**2) * errors[k]
        stress = 250 + rng.normal(280, 8) * (1 - np.exp(-rate * strain)) + 2 * errors
        curves.append(pd.DataFrame({column: label, "strain": strain, "stress": stress.round(3)}))
    return pd.concat(curves, ignore_index=True)


def fatigue():
    """Lives, and which tests were stopped at a million cycles."""
    load = np.repeat([300, 330, 360, 400, 450], 4)
    life = 3e5 * (load / 360) ** -12.0 * np.exp(np.random.default_rng(1).normal(0, 0.4, len(load)))
    return pd.DataFrame({"load": load, "life": life.clip(max=1e6).round()}), life > 1e6
