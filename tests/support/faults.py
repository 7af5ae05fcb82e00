"""Made-up measurements whose noise is as a study states it, or is wrong in one known way."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import ibfu_sweep
from ibfu_sweep.scoring.checks.diagnosis import diagnose
from ibfu_sweep.tasks.models import build_simulator

from .everyday import PROBLEMS


class Case(NamedTuple):
    """Of one of the everyday problems, whose simulator always misses part of reality."""

    problem: str
    points: int  # on each curve
    curves: int = 1
    doubled: int = 0  # values, among those for which that is at least 8 sds
    wild: float = 0.0  # the share of the values that is moved by 6 to 20 sds
    memory: float = 0.0  # the correlation of neighbouring errors
    scatter: float = 0.0  # the sd of each curve's own gain
    relative: float = 0.0  # the noise's sd, as a share of the output
    nu: float = np.inf  # of Student's t
    ceiling: float = 0.0  # the share of the values that is cut off


def measurements(case, seed):
    """The table, and the rows that were made wild. The column `bar` labels the curves."""
    problem, rng = PROBLEMS[case.problem], np.random.default_rng(seed)
    ((name, span),) = problem.inputs.items()
    x, shape = np.linspace(*span, case.points), (case.curves, case.points)
    errors = rng.standard_t(min(case.nu, 1e9), shape)
    for k in range(1, case.points):
        errors[:, k] = case.memory * errors[:, k - 1] + np.sqrt(1 - case.memory**2) * errors[:, k]
    signal = problem.reality(x) * rng.normal(1, case.scatter, (case.curves, 1))
    sd = (case.relative * signal if case.relative else problem.noise_sd + 0 * signal).ravel()
    y = signal.ravel() + sd * errors.ravel()
    doubled = rng.choice(np.flatnonzero(np.abs(signal.ravel()) > 8 * sd), case.doubled, False)
    moved = rng.choice(len(y), round(case.wild * len(y)), False)
    y[doubled] *= 2
    y[moved] += sd[moved] * rng.choice([-1, 1], len(moved)) * rng.uniform(6, 20, len(moved))
    y = y.clip(max=np.quantile(y, 1 - case.ceiling))
    bars = np.arange(case.curves).repeat(case.points)
    return pd.DataFrame({"bar": bars, name: np.tile(x, case.curves), "y": y}), {*doubled, *moved}


def _simulator(name, x, theta):
    return PROBLEMS[name].eta(*x.T, *theta.T)


def study_of(name, table, overrides=None):
    """With the problem's simulator as a function, and the hyperprior that `init` writes."""
    problem = PROBLEMS[name]
    keys = {"observations": table, "simulator": partial(_simulator, name), "output": "y"}
    for key in ("inputs", "parameters"):
        keys[key] = {k: {"range": list(ends)} for k, ends in getattr(problem, key).items()}
    return ibfu_sweep.load_study({"problem": keys, "prior": {"preset": "broad"}}, overrides)


def diagnosed(study):
    """What the checks find from the middle of the ranges, with no fit."""
    problem, settings = study.problem, study.settings()
    start, student = np.full(len(settings.best), 0.5), settings.nu is not None
    return diagnose(problem, build_simulator(problem, ()), start, student, settings.noise_along)
