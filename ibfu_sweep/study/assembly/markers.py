"""Numbers that stand for a missing value: sentinels, and zeros that the other rows contradict."""

import re
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...engine.emulators.simulator import Runs
from ...engine.emulators.warped import WarpedGP
from ...engine.linalg import Array, Mask

_CUSTOMARY = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|-999+8|-(7{3,}|8{3,})|-3276[78]|-214748364[78]")
_HUGE = 1e30  # fill values, such as netCDF's 9.96921e36, lie beyond
_APART = 2  # times the others' span: a gap that leaves no doubt
_LEAST_RUNS = 4
_MOST_ROWS, _LEAST_ROWS = 150, 6  # that predict a suspect


class Marker(NamedTuple):
    value: float
    rows: Mask


def sentinels(values: Array, *, of_output: bool) -> list[Marker]:
    """Those that are certain. A -999 that lies among the other values, or near them, stays."""
    finite = np.isfinite(values)
    suspects = [value for value in np.unique(values[finite]) if _is_customary(value)]
    rest, found = values[finite & ~np.isin(values, suspects)], []
    for value in suspects if len(np.unique(rest)) > 2 else []:
        low, high = rest.min(), rest.max()
        apart = max(low - value, value - high) > _APART * (high - low)
        if abs(value) >= _HUGE:
            certain = abs(value) > 1e10 * np.abs(rest).max()
        elif value > 0:  # someone may well choose a time of 9999
            certain = (
                apart and of_output and high < value / 3 and np.median(np.abs(rest)) > high / 100
            )
        else:
            certain = apart or (value < -100 and low >= 0 and (of_output or high < -value))
        found += [Marker(float(value), values == value)] * bool(certain)
    return found


def contradicted(x: Array, theta: Array, y: Array) -> list[Marker]:
    """Values that look like marks, and are far from what the other rows predict for them.

    In what was computed, at some theta, any value that recurs among distinct ones looks like one.
    """
    places, computed = np.c_[x, theta], bool(theta.size)
    distinct, counts = np.unique(y, return_counts=True)
    suspects = {value for value in distinct if value in (0, -1) or _is_customary(value)}
    if computed and (counts == 1).sum() > 0.6 * len(y):
        suspects |= set(distinct[counts > 2])
    others = ~np.isin(y, list(suspects))
    places = places[:, np.isfinite(places).all(0) & (np.ptp(places, axis=0) > 0)]
    classes = {value: (y == value) & ~_by_rule(places, y == value) for value in sorted(suspects)}
    classes = {
        value: rows & ~_in_every_run(x, theta, y == value) for value, rows in classes.items()
    }
    classes = {value: rows for value, rows in classes.items() if rows.any()}
    if not classes or not places.size or len(np.unique(y[others])) < _LEAST_ROWS + places.shape[1]:
        return []
    places = (places - places.min(0)) / np.ptp(places, axis=0)
    known = np.random.default_rng(0).permutation(np.flatnonzero(others))[:_MOST_ROWS]
    scale, none = y[known].std() or 1.0, np.zeros((len(y), 1))
    emulator = WarpedGP.train(Runs(none[known], places[known], y[known] / scale), quickly=True)
    scatter, found = np.sqrt(np.mean(emulator.leave_one_out_errors() ** 2)), []
    for value, rows in classes.items():
        some = np.flatnonzero(rows)[:_MOST_ROWS]
        mean, error = emulator.at(none[some]).moments(places[None, some])
        assert error is not None
        # Where the simulator is clipped, the others' trend runs on past the clip.
        gap = (mean[0] - value / scale) * np.sign(np.median(y[others]) - value)
        gap = gap if value <= y[others].min() or value >= y[others].max() else np.abs(gap)
        far = gap > np.maximum(4 * np.sqrt(error[0].diagonal().clip(0) + scatter**2), 0.1)
        if (not _set_apart(places, rows) and far.mean() >= 0.5) or (
            far & (gap > 0.5)
        ).mean() >= 0.5:
            found.append(Marker(float(value), rows))
    return found


def _is_customary(value: float) -> bool:
    return abs(value) >= _HUGE or (abs(value) >= 99 and bool(_CUSTOMARY.fullmatch(f"{value:.10g}")))


def _by_rule(places: Array, rows: Mask) -> Mask:
    """Those at an end of an input where every row has that value, as at a time of 0."""
    ends = [column == end for column in places.T for end in (column.min(), column.max())]
    at_zero = [column == 0 for column in places.T]
    whole = [at for at in ends if at.sum() > 1] + at_zero
    return np.any([rows & False, *(at for at in whole if rows[at].all())], axis=0)


def _in_every_run(x: Array, theta: Array, rows: Mask) -> Mask:
    """Those at inputs where several runs were made, and every one gave that value."""
    found, count = rows & False, x.shape[1] if theta.size else 0
    if not count or not rows.any():
        return found
    run = np.unique(theta, axis=0, return_inverse=True)[1].ravel()
    some = [each for size in (1, 2) for each in combinations(range(min(count, 8)), size)]
    for columns in {*some, tuple(range(count))}:
        cell = np.unique(np.nan_to_num(x[:, columns]), axis=0, return_inverse=True)[1].ravel()
        runs = np.bincount(np.unique(np.c_[cell, run], axis=0)[:, 0])
        found |= ((np.bincount(cell, ~rows) == 0) & (runs >= _LEAST_RUNS))[cell]
    return found


def _set_apart(places: Array, rows: Mask) -> bool:
    """Whether a threshold on one column parts them from the rest, as an onset would."""
    ours, theirs = places[rows], places[~rows]
    return bool(((ours.max(0) <= theirs.min(0)) | (ours.min(0) >= theirs.max(0))).any())
