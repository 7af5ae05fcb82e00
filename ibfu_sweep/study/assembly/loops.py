"""Curves that turn back, as in loading and unloading. The order of the rows tells their branches.

A turn counts once the input has come back by more than a measured one would jitter, as in the
hysteresis filter of rainflow counting.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...engine.linalg import Array, Indices

DIRECTIONS = ("rising", "falling")
_JITTER = 0.05  # of the input's span
_LEAST_STEPS = 3  # in a branch that shows a curve to be a loop
_ORDERLY = 0.75  # the share of a loop's steps that are in such branches, which shuffled rows lack
_MOST_TRIED = 40  # curves, in looking for loops


class Branch(NamedTuple):
    first: int
    last: int  # which the next branch starts from, unless the curve begins afresh there
    direction: int  # its place in DIRECTIONS
    cycle: int  # from 1


class Loop(NamedTuple):
    axis: int  # the input that turns back
    cycles: int


def curves_of(keys: Array) -> Iterator[Indices]:
    """The rows that agree in every key, in their order."""
    keys = np.c_[np.nan_to_num(keys), np.zeros(len(keys))]
    curve = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    yield from np.split(curve.argsort(kind="stable"), np.bincount(curve).cumsum()[:-1])


def branches(index: Array) -> list[Branch]:
    """A leap back in one step, with more to come, begins another curve and is no branch."""
    found, cycle, opening = [], 0, None
    for first, last in pairwise(turns := _turns(index)):
        if last - first == 1 and last < turns[-1] and _is_leap(index, first):
            found += [Branch(0, 0, int(index[last] > index[first]), 1)] * (first == 0)
            cycle, opening = 0, None
            continue
        direction = int(index[last] < index[first])
        opening = direction if opening is None else opening
        cycle += direction == opening
        found.append(Branch(first, last, direction, cycle))
    return found or [Branch(0, len(index) - 1, 0, 1)]


def is_orderly(index: Array, found: list[Branch]) -> bool:
    steps = [each.last - each.first for each in found]
    longer = sum(each for each in steps if each >= _LEAST_STEPS)
    return len(found) == 1 or longer >= _ORDERLY * (len(index) - 1)


def later_at_turn(index: Array, turn: int) -> bool:
    """Whether a measured curve had turned before its extreme row, whose step is then cut short."""
    steps = np.abs(np.diff(index[max(0, turn - 2) : turn + 2]))
    return len(steps) == 3 and steps[1] < 0.9 * min(steps[0], steps[2])


def find_loop(
    x: Array, y: Array, others: Array | Indices, axes: list[int], least_gap: float
) -> Loop | None:
    """If most curves along one of the `axes` come back at other values than they went out at.

    `others` tell curves apart, beside the other inputs. `least_gap` is a share of a curve's span.
    """
    for axis in axes:
        curves = [k for k in curves_of(np.c_[np.delete(x, axis, 1), others]) if len(k) > 2]
        curves = curves[:: len(curves) // _MOST_TRIED + 1]
        cycles = [_cycles(x[rows, axis], y[rows], least_gap) for rows in curves]
        if any(cycles) and 4 * np.count_nonzero(cycles) >= len(cycles):
            return Loop(axis, max(cycles))
    return None


def _cycles(index: Array, y: Array, least_gap: float) -> int:
    """0 unless it is a loop that is open."""
    if not np.isfinite(index).all() or not is_orderly(index, found := branches(index)):
        return 0
    long = [each for each in found if each.last - each.first >= _LEAST_STEPS]
    for one, other in pairwise(long):
        there, back = (np.arange(each.first, each.last + 1) for each in (one, other))
        there = there[index[there].argsort()]
        back = back[(index[back] >= index[there[0]]) & (index[back] <= index[there[-1]])]
        gaps = y[back] - np.interp(index[back], index[there], y[there])
        if one.direction != other.direction and len(gaps) > 1:
            size, smooth = np.mean(gaps**2), np.mean(gaps[1:] * gaps[:-1])
            if np.sqrt(size) > least_gap * np.ptp(y) and smooth > 0.3 * size:
                return max(each.cycle for each in long)
    return 0


def _turns(index: Array) -> list[int]:
    """With the first row and the last."""
    gate, values = _JITTER * np.ptp(index), index.tolist()
    turns, extreme, sign = [0], 0, 0.0
    for k, value in enumerate(values):
        change = value - values[extreme]
        if sign * change > 0 or (not sign and abs(change) > gate):
            extreme, sign = k, np.sign(change)
        elif sign * change < -gate:
            turns.append(extreme)
            extreme, sign = k, -sign
    return [*turns, len(index) - 1]


def _is_leap(index: Array, row: int) -> bool:
    steps = np.abs(np.diff(index))
    return bool(steps[row] > 1.5 * np.median(steps))
