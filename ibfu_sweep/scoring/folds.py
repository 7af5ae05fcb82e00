"""Splitting observations for cross-validation. It looks only at the inputs, never at y."""

import math

import numpy as np

from ..engine.linalg import Array, Indices
from ..errors import InputError, suggest
from ..study.problem import Problem
from ..study.schema import CvSection


def split(problem: Problem, cv: CvSection) -> list[Indices]:
    """Each fold's held-out rows. Replicates of one setting are always held out together."""
    distinct, group = np.unique(problem.observations.x, axis=0, return_inverse=True)
    if len(distinct) < 2:
        raise InputError("cross-validation needs observations at two or more distinct inputs")
    order = np.random.default_rng(cv.seed).permutation(len(distinct))
    if cv.scheme == "loo":
        folds = list(np.arange(len(distinct))[:, None])
    elif cv.scheme == "kfold":
        folds = np.array_split(order, min(cv.folds, len(order)))
    elif cv.scheme == "holdout":
        folds = [order[: _count(cv.share, len(order))]]
    else:
        values = _along(problem, cv, distinct)
        levels = np.unique(values)[:: -1 if cv.scheme == "extrapolate" and cv.end == "high" else 1]
        if cv.scheme == "block":
            blocks = np.array_split(levels, min(cv.folds, len(levels)))
        else:
            blocks = [levels[: _count(cv.share, len(levels))]]
        folds = [np.flatnonzero(np.isin(values, block)) for block in blocks]
    return [np.flatnonzero(np.isin(group.ravel(), fold)) for fold in folds]


def _count(share: float, total: int) -> int:
    return min(total - 1, math.ceil(share * total - 1e-9))


def _along(problem: Problem, cv: CvSection, distinct: Array) -> Array:
    names = problem.inputs.names
    if cv.input is None and len(names) > 1:
        raise InputError(f"the scheme {cv.scheme!r} needs cv.input, one of: {', '.join(names)}")
    name = cv.input or names[0]
    if name not in names:
        raise InputError(f"cv.input {name!r} is not an input. {suggest(name, names)}")
    values = distinct[:, names.index(name)]
    if not np.ptp(values):
        raise InputError(f"cv.input {name!r} has one value in every observation")
    return values
