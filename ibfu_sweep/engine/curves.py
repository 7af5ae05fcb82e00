"""Values that lie along curves, and the few *knots* of each at which the model is evaluated.

Between knots the signal is a cubic spline, plus a fixed `defect`: what such a spline misses of the
simulator at the posterior's mode. So the spline need only follow the departures from that mode.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from .distinct_inputs import Between, DistinctInputs
from .linalg import Array, Indices

_FEW = 150  # distinct points, up to which each is a knot
_FIRST, _LEAST_KNOTS = 40, 7  # to begin with, on all the curves and on each
_SHARED_END = 0.2  # of a gap: how far short of a knot a curve may stop, and still have it


@dataclass(frozen=True)
class Curves:
    """A curve is the values whose points agree in every column but `axis`."""

    every: DistinctInputs  # of all the values
    axis: int
    rows: list[Indices]  # of each curve, in order along it
    knots: list[Array]  # of each curve, ascending
    defect: Array  # (n,)

    @classmethod
    def of(cls, every: DistinctInputs, axis: int) -> "Curves":
        """Curves that differ only in their specimen share knots, which keeps the fields small."""
        points = every.points[every.of_row]
        index, curve = points[:, axis], _numbered(np.delete(points, axis, 1))
        family = _numbered(np.delete(points, [axis, *every.specimen_column], 1))
        order = np.lexsort([index, curve])
        rows = np.split(order, np.flatnonzero(np.diff(curve[order])) + 1)
        count = len(every) if len(every) <= _FEW else max(_LEAST_KNOTS, _FIRST // len(rows))
        marks = [
            np.quantile(np.unique(index[family == k]), np.linspace(0, 1, count), method="nearest")
            for k in range(family.max() + 1)
        ]
        knots = [_first_knots(np.unique(index[own]), marks[family[own[0]]]) for own in rows]
        return cls(every, axis, rows, knots, np.zeros(len(index)))

    @cached_property
    def index(self) -> Array:
        return self.every.points[self.every.of_row, self.axis]

    @cached_property
    def whole(self) -> bool:
        """Whether every point is a knot."""
        pairs = zip(self.rows, self.knots, strict=True)
        return all(np.isin(self.index[rows], knots).all() for rows, knots in pairs)

    @cached_property
    def _nearest(self) -> DistinctInputs:
        every, points = self.every, self.every.points[self.every.of_row]
        for rows, knots in zip(self.rows, self.knots, strict=True):
            points[rows, self.axis] = knots[_nearest(knots, self.index[rows])]
        return DistinctInputs.of(points, every.outputs, every.specimens)

    @cached_property
    def points(self) -> list[Indices]:
        """Each curve's knots, among the points of `data`."""
        return [np.array([*dict.fromkeys(self._nearest.of_row[rows])]) for rows in self.rows]

    @cached_property
    def data(self) -> DistinctInputs:
        """Its points are the knots, and each value belongs to the nearest."""
        if self.whole:
            return self._nearest
        blocks = sparse.block_diag([self.design(c) for c in range(len(self.rows))], "csr")
        rows, columns = (np.concatenate(each).argsort() for each in (self.rows, self.points))
        between = Between(self.every, blocks[rows][:, columns], self.defect)
        return replace(self._nearest, between=between)

    def design(self, curve: int) -> Array:
        """From the signal at its q knots to that at its k values, (k, q)."""
        knots, index = self.knots[curve], self.index[self.rows[curve]]
        if np.isin(index, knots).all():
            return (index[:, None] == knots).astype(float)
        return CubicSpline(knots, np.eye(len(knots)))(index)

    def gaps(self) -> list[tuple[int, int, Indices]]:
        """Each that has values inside: its curve, the number of its lower knot, and those rows."""
        found = []
        for c, (rows, knots) in enumerate(zip(self.rows, self.knots, strict=True)):
            rows = rows[~np.isin(self.index[rows], knots)]
            lower = (knots.searchsorted(self.index[rows]) - 1).clip(0, len(knots) - 2)
            found += [(c, k, rows[lower == k]) for k in np.unique(lower).tolist()]
        return found

    def halved(self, gaps: list[tuple[int, int, Indices]]) -> "Curves":
        """With a knot in each of these."""
        knots = list(self.knots)
        for c, k, rows in gaps:
            (low, high), inside = self.knots[c][k : k + 2], np.unique(self.index[rows])
            quarters = np.histogram(inside, 4, (low, high))[0]
            new = (low + high) / 2 if quarters.all() else inside[len(inside) // 2]
            knots[c] = _supported(np.unique(self.index[self.rows[c]]), np.union1d(knots[c], new))
        return replace(self, knots=knots, defect=0 * self.defect)


def _numbered(rows: Array) -> Indices:
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()


def _nearest(knots: Array, index: Array) -> Indices:
    return ((knots[1:] + knots[:-1]) / 2).searchsorted(index)


def _first_knots(index: Array, marks: Array) -> Array:
    """From the `marks` of its family, where those suit its own span."""
    marks = np.unique(marks)
    if len(index) <= 1.5 * len(marks):
        return index
    gap = np.ptp(index) / (len(marks) - 1)
    low, high = marks[marks <= index[0]][-1], marks[marks >= index[-1]][0]
    low = low if index[0] - low < _SHARED_END * min(gap, marks[1] - marks[0]) else index[0]
    high = high if high - index[-1] < _SHARED_END * min(gap, marks[-1] - marks[-2]) else index[-1]
    slack = 0.4 * np.gradient(marks)
    knots = np.r_[low, marks[(marks > low + slack) & (marks < high - slack)], high]
    own = np.quantile(index, np.linspace(0, 1, _LEAST_KNOTS), method="nearest")
    return _supported(index, knots if len(knots) >= _LEAST_KNOTS - 2 else np.unique(own))


def _supported(index: Array, knots: Array) -> Array:
    """A knot with few values near it moves onto one, so that the values determine the spline."""
    for _ in range(3):
        counts = np.bincount(_nearest(knots, index), minlength=len(knots))
        knots = np.unique(np.where(counts < 3, index[_nearest(index, knots)], knots))
    return knots[np.unique(_nearest(knots, index))]
