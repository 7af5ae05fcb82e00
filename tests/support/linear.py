"""A straight line with normal priors and known noise, of which everything has a closed form."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

import ibfu_sweep

MEAN, SD, NOISE, ESS = np.array([1.0, 0.5]), np.array([0.4, 0.3]), 0.1, 1000


def line(x, theta):
    return theta[:, 0] + theta[:, 1] * x[:, 0]


def design(x):
    return np.c_[np.ones(len(x)), x]


def observed(seed, count=8):
    x = np.linspace(1, 2, count)
    return pd.DataFrame({"x": x, "y": np.random.default_rng(seed).normal(1.2 + 0.4 * x, NOISE)})


def fitted(out, table, overrides=None, **problem):
    priors = {k: {"prior": {"mean": m, "sd": s}} for k, m, s in zip("ab", MEAN, SD, strict=True)}
    keys = {"observations": table, "simulator": line, "inputs": {"x": {"range": [0, 3]}}}
    keys |= {"output": "y", "parameters": priors, "noise_sd": NOISE, "output_scale": 1.0} | problem
    study = {"problem": {k: v for k, v in keys.items() if v is not None}}
    study |= {"model": {"delta": False}, "sampler": {"min_ess": ESS}}
    study = ibfu_sweep.load_study(study, overrides)
    return ibfu_sweep.fit(study, out, cluster="serial", progress=False)


class Exact(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    log_evidence: float


def exact(table, errors=None):
    """`errors` is the covariance of all but the line."""
    rows, y = design(table["x"]), table["y"].to_numpy()
    errors = NOISE**2 * np.eye(len(y)) if errors is None else errors
    total = rows * SD**2 @ rows.T + errors
    gain = np.linalg.solve(total, rows * SD**2).T
    covariance = np.diag(SD**2) - gain @ rows * SD**2
    evidence = multivariate_normal.logpdf(y, rows @ MEAN, total)
    return Exact(MEAN + gain @ (y - rows @ MEAN), covariance, evidence)
