"""Which of an output's values lie on one curve."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...engine.linalg import Array, Indices
from ...study.assembly.specimens import passes
from ...study.problem import Problem

_LEAST_POINTS = 4  # on a typical curve
_MOSTLY = 0.8


class Curves(NamedTuple):
    along: str
    position: Array  # (n,), along it, scaled
    number: Indices  # (n,), each value's curve. Those at like conditions have like numbers.
    repeated: bool = False  # whether some are at equal conditions, with no label to part them
    specimen: str | None = None  # the problem.specimen that would part them

    @property
    def total(self) -> int:
        return int(self.number.max()) + 1

    @property
    def points(self) -> float:
        """The distinct ones on a typical value's curve."""
        distinct = pd.Series(self.position).groupby(self.number).transform("nunique")
        return float(distinct.median())


def find_curves(problem: Problem, rows: Indices, along: str | None = None) -> Curves | None:
    """Of one output's rows, along that input, or else the one that gives the longest curves."""
    inputs = problem.inputs
    names = [along] if along else [name for name in inputs.names if name not in inputs.levels]
    each = [_along(problem, rows, name) for name in names]
    longest = max(each, key=lambda curves: curves.points, default=None)
    if longest is None or (longest.points < _LEAST_POINTS and not along):
        return None
    return longest if problem.specimens else _parted(problem, rows, longest)


def numbered(*columns: np.ndarray) -> Indices:
    """The rank of each row among the distinct ones."""
    table = np.column_stack(columns)
    order = np.lexsort(table.T[::-1])
    numbers = np.zeros(len(table), dtype=int)
    numbers[order[1:]] = np.diff(table[order], axis=0).any(1).cumsum()
    return numbers


def _along(problem: Problem, rows: Indices, name: str) -> Curves:
    observed, i = problem.observations, problem.inputs.names.index(name)
    specimen = observed.output if observed.specimen is None else observed.specimen
    x = observed.x[rows]
    return Curves(name, problem.inputs.scale(x)[:, i], numbered(np.delete(x, i, 1), specimen[rows]))


def _parted(problem: Problem, rows: Indices, curves: Curves) -> Curves:
    """Unlabelled repeats may have a row each, lie one below another, or take turns."""
    observed, i = problem.observations, problem.inputs.names.index(curves.along)
    point = numbered(curves.number, curves.position)
    ways = {"row": observed.site[rows], "curve": passes(observed.x[rows], i)}
    for key, labels in [*ways.items(), (None, _turns(point, observed.y[rows]))]:
        parted = Curves(curves.along, curves.position, numbered(curves.number, labels), True, key)
        if parted.total > curves.total and parted.points >= max(_LEAST_POINTS, _least(parted)):
            return parted
    return curves


def _least(parted: Curves) -> float:
    """Rows in no order, too, rise for a few steps at a time. A true curve seldom turns back."""
    order = parted.number.argsort(kind="stable")
    steps = np.sign(np.diff(parted.position[order]))[np.diff(parted.number[order]) == 0]
    orderly = len(steps) and abs(steps.mean()) >= _MOSTLY
    return 0 if orderly else np.inf


def _turns(point: Indices, y: Array) -> Indices:
    """Each replicate's turn at its point. That means nothing if they were sorted by value."""
    groups = pd.Series(y).groupby(point)
    steps = np.sign(groups.diff().dropna().to_numpy())
    is_sorted = not steps.any() or abs(steps[steps != 0].mean()) >= _MOSTLY
    return 0 * point if is_sorted else groups.cumcount().to_numpy()
