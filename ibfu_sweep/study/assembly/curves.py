"""Curves, in the three forms that people keep them, and on one grid for the emulator."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...engine.linalg import Array, Indices
from ...errors import InputError
from ...tables.cells import number
from ...tables.table import Column, Table, loosely
from ..problem import Simulations
from .censoring import measured

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_LEAST_POINTS = 4  # in a run, on average, for a long table to look like curves
_UNCHANGING = 0.01  # of the variance along another input
_SHORT_RUNS = 0.1  # the share of the runs that may be left out at each end, for stopping short


class Wide(NamedTuple):
    """A curve for each row of a table."""

    grid: Array  # (P,), or (rows, P) and ending in NaN if each has its own
    values: Array  # (rows, P)
    sides: Indices  # (rows, P), 0 but where an observed value is a limit
    notes: tuple[str, ...] = ()


def index_in(pattern: str, key: str) -> str:
    """The input that a pattern of column names, such as "strain_{t}", runs along."""
    if len(found := _PLACEHOLDER.findall(pattern)) != 1:
        raise InputError(f'{key} = {pattern!r} must name one input in braces, as in "y_{{t}}"')
    return found[0]


def positions(table: Table, pattern: str) -> dict[str, float]:
    return positions_in(table.names, pattern)


def positions_in(names: Iterable[str], pattern: str) -> dict[str, float]:
    """The names that match, each with the number in it."""
    before, _, after = (re.escape(part.casefold()) for part in _PLACEHOLDER.split(pattern))
    found = {}
    for name in names:
        if match := re.fullmatch(f"{before}(.+){after}", loosely(name)):
            value = number(match[1].strip(), decimal_comma=True)
            if value is not None and np.isfinite(value):
                found[name] = value
    return found


def from_columns(table: Table, pattern: str, *, observed: bool = False) -> Wide | None:
    """A column for each point. None if the table has no such columns."""
    if not (found := positions(table, pattern)):
        return None
    values, sides = cells_of([table.column(name) for name in found], observed)
    return Wide(np.array(list(found.values())), values.T, sides.T)


def cells_of(columns: Sequence[Column], observed: bool) -> tuple[Array, Indices]:
    """The numbers and their sides, each (columns, rows)."""
    if not observed:
        values = np.array([column.numbers() for column in columns])
        return values, np.zeros(values.shape, dtype=int)
    read = [measured(column) for column in columns]
    return np.array([each[0] for each in read]), np.array([each[1] for each in read])


def points_a_run(x: Array, theta: Array, axis: int) -> float:
    """On average, if a long table's rows are taken for curves along one input."""
    runs = np.c_[np.nan_to_num(np.delete(x, axis, 1)), theta]
    return len(np.unique(np.c_[runs, x[:, axis]], axis=0)) / len(np.unique(runs, axis=0))


def likely_axis(
    runs: Simulations, candidates: list[int], least: float = _LEAST_POINTS
) -> int | None:
    """The input along which a long table holds curves, if it does.

    It is the one along which they change most, unless another has far more points.
    """
    counts = {axis: points_a_run(runs.x, runs.theta, axis) for axis in candidates}
    able = [axis for axis in candidates if counts[axis] >= least]
    if len(able) < 2:
        return next(iter(able), None)
    changes = {axis: _change_along(runs, axis) for axis in able}
    able = [axis for axis in able if changes[axis] >= _UNCHANGING * max(changes.values())]
    most = max(counts[axis] for axis in able)
    return max((axis for axis in able if 2 * counts[axis] >= most), key=changes.__getitem__)


def _change_along(runs: Simulations, axis: int) -> float:
    """The variance within its curves."""
    keys = np.c_[np.nan_to_num(np.delete(runs.x, axis, 1)), runs.theta]
    curve = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return float(np.mean((runs.y - (np.bincount(curve, runs.y) / np.bincount(curve))[curve]) ** 2))


def on_one_grid(values: Simulations, axis: int) -> tuple[Simulations, int, int]:
    """From a row for each point. Also how many runs stop too short to be used, and how many rows
    were averaged with another that differs.

    The grid is that of the run with the most points, over the span that nine runs in ten cover.
    Runs on other grids, or with gaps, are interpolated. Repeats of a point are averaged.
    """
    from scipy.interpolate import PchipInterpolator  # slow to import

    keys = np.c_[np.nan_to_num(np.delete(values.x, axis, 1)), values.theta]
    _, first, run = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    order, curves, merged = run.ravel().argsort(kind="stable"), [], 0
    for rows in np.split(order, np.bincount(run.ravel()).cumsum()[:-1]):
        index, point = np.unique(values.x[rows, axis], return_inverse=True)
        curves.append((index, np.bincount(point, values.y[rows]) / np.bincount(point)))
        merged += int((~np.isclose(values.y[rows], curves[-1][1][point], 1e-12, 0)).sum())
    starts, ends = np.array([(index[0], index[-1]) for index, _ in curves]).T
    low = np.quantile(starts, 1 - _SHORT_RUNS, method="higher")
    high = np.quantile(ends, _SHORT_RUNS, method="lower")
    kept = np.flatnonzero((starts <= low) & (ends >= high) & (low < high))
    inner = [index[(index > low) & (index < high)] for index, _ in curves]
    grid = np.r_[low, max(inner, key=len), high]
    y = [
        curve if np.array_equal(index, grid) else PchipInterpolator(index, curve)(grid)
        for index, curve in (curves[k] for k in kept)
    ]
    x = values.x[first[kept]]
    x[:, axis] = np.nan
    runs = Simulations(x, values.theta[first[kept]], np.array(y), grid, axis)
    return runs, len(curves) - len(kept), merged
