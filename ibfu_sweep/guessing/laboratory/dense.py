"""Finding curves that are sampled so densely that neighbouring errors may run together."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...engine.linalg import Array, Indices
from ...study.assembly.specimens import passes
from ...study.problem import Problem

_LEAST_POINTS = 30
_BEYOND_CHANCE = 2  # standard errors
_TERMS = 4  # of a trend. More would follow an error that wanders slowly, and so hide it.


class Dense(NamedTuple):
    along: str
    points: int  # on a typical curve
    repeated: bool  # whether there are several at equal conditions, with no label to part them
    correlated: bool


def dense_curves(problem: Problem) -> Dense | None:
    """Along the input that gives the longest curves."""
    inputs, observed = problem.inputs, problem.observations
    numeric = [i for i, name in enumerate(inputs.names) if name not in inputs.levels]
    each = {i: _curves(problem, i) for i in numeric}
    sizes = {i: [len(np.unique(observed.x[rows, i])) for rows in each[i]] for i in numeric}
    index = max(numeric, key=lambda i: sum(sizes[i]), default=None)
    if index is None or not each[index]:
        return None
    x, y = observed.x[:, index], problem.transform().scale(observed.y)
    curves = [part for rows in each[index] for part in _parted(rows, x)]
    repeated = observed.specimen is None and len(curves) > len(each[index])
    points = int(np.median([len(np.unique(x[rows])) for rows in curves]))
    correlated = _runs_together([_residuals(x[rows], y[rows]) for rows in curves])
    return Dense(inputs.names[index], points, repeated, correlated)


def _curves(problem: Problem, index: int) -> list[Indices]:
    """The long runs of values that agree in all else, each in the table's order."""
    observed = problem.observations
    specimen = observed.output if observed.specimen is None else observed.specimen
    keys = np.c_[np.delete(observed.x, index, 1), observed.output, specimen]
    curve = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    every = np.split(curve.argsort(kind="stable"), np.bincount(curve).cumsum()[:-1])
    return [rows for rows in every if _is_long(observed.x[rows, index])]


def _is_long(x: Array) -> bool:
    return len(x) >= _LEAST_POINTS and len(np.unique(x)) >= _LEAST_POINTS


def _parted(rows: Indices, x: Array) -> list[Indices]:
    """Into the passes along its index, if all of those are long."""
    parts = np.split(rows, np.flatnonzero(np.diff(passes(x[rows, None], 0))) + 1)
    long = [part for part in parts if _is_long(x[part])]
    return long if sum(map(len, long)) >= 0.9 * len(rows) else [rows]


def _residuals(x: Array, y: Array) -> Array:
    """From the best of a few smooth trends, in the order of x."""
    x, point = np.unique(x, return_inverse=True)
    y = np.bincount(point, y) / np.bincount(point)
    share, left = (x - x[0]) / np.ptp(x), []
    for axis in (share, np.sqrt(share), np.linspace(0, 1, len(x))):
        terms = chebvander(2 * axis - 1, _TERMS - 1)
        left.append(y - terms @ np.linalg.lstsq(terms, y)[0])
    return min(left, key=lambda each: float(each @ each))


def _runs_together(residuals: list[Array]) -> bool:
    """Whether neighbours are more alike than independent errors would leave them.

    A trend of k terms takes about k / n from the correlation of n residuals.
    """
    excess = sum(
        len(left) * (left[1:] @ left[:-1]) / (left @ left or 1) + _TERMS for left in residuals
    )
    return bool(excess > _BEYOND_CHANCE * np.sqrt(sum(map(len, residuals))))
