"""One output's departures from the trend, and the kinds of noise that might explain them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...engine.linalg import Array, Indices
from .curves import Curves
from .regression import features

_BLOCK = 100  # values that are judged together
_BURST = 25  # neighbours that stay together
_LEAST_CURVES = 4  # that share a block, if there are so many
_DENSE = 12  # points on a curve, from which errors that run together can be told from a discrepancy
_LEAST_GROWTH = 2  # in the size of the output, for its spread to matter


class Noise(NamedTuple):
    """Each part is named for its check, and is None where it is absent."""

    spread: float | None = None  # the share of the greatest output below which the sd levels off
    correlated: tuple[float, float] | None = None  # a length, and the share that is independent
    specimens: float | None = None  # the variance between curves, over the noise's

    def having(self, part: str, value: Any) -> "Noise":
        return self._replace(**{part: value})


@dataclass(frozen=True)
class Departures:
    """n values, in scaled units."""

    points: Array
    y: Array  # less the trend
    gain: Array  # how a common factor would move the values, with an RMS of 1
    slopes: Array
    size: Array  # of the trend, over its greatest
    power: int  # of `size`, to which the sd would be proportional if the scale were the wrong one
    sd: Array  # as stated, or 1
    covariance: Array | None  # as stated
    curves: Curves | None
    specimen: Indices | None  # as stated, or else each value's curve

    def blocks(self) -> list[Indices]:
        """Each holds a few like curves, in short bursts from all along them."""
        order, groups = np.lexsort(self.points.T[::-1]), np.zeros(len(self.y), dtype=int)
        if (curves := self.curves) and len(self.y) > _BLOCK:
            count = curves.total // max(_LEAST_CURVES, int(_BLOCK / curves.points)) or 1
            groups = curves.number * count // curves.total
            order = np.lexsort([curves.position, groups])
        elif self.specimen is not None:
            order = self.specimen.argsort(kind="stable")
        blocks = []
        for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            count = -(-len(rows) // _BLOCK)
            bursts = np.array_split(rows, count * _BLOCK // _BURST)
            blocks += [np.concatenate(bursts[k::count]) for k in range(count)]
        return blocks

    def options(self, part: str, stated: bool) -> list:
        """The values to try for that part of the noise. None if these data cannot show it."""
        if part == "spread":
            low, high = np.quantile(self.size, [0.1, 0.9])
            return [0.01, 0.15] if self.power and high > _LEAST_GROWTH * low else []
        if part == "specimens":
            several = self.specimen is not None and np.ptp(self.specimen)
            return [0.3, 2, 15, 200, 5000] if several else []
        if not (curves := self.curves) or (curves.points < _DENSE and not stated):
            return []
        span = float(np.ptp(curves.position)) or 1.0
        step = span / curves.points
        return [(1.5 * step, 0.01), (5 * step, 0.3), (5 * step, 0.01), (span / 3, 0.05)]

    def covariance_under(self, noise: Noise, rows: Indices) -> Array:
        """Up to a factor, unless the sds are stated."""
        sd, found = self.sd[rows], np.eye(len(rows))
        if self.covariance is not None:
            found = self.covariance[np.ix_(rows, rows)] / np.outer(sd, sd)
        if noise.correlated and self.curves:
            (length, white), index = noise.correlated, self.curves.position[rows]
            memory = np.exp(-np.abs(index[:, None] - index) / length)
            found = white * found + (1 - white) * memory * _same(self.curves.number[rows])
        if noise.spread:
            growth = np.hypot(self.size[rows], noise.spread) ** self.power
            sd = sd * growth / np.median(growth)
        found = found * np.outer(sd, sd)
        if noise.specimens and self.specimen is not None:
            # A specimen has its own parameters, or its own gain, as from a mismeasured section.
            moves = np.median(sd) * np.c_[features(self.slopes[rows]), self.gain[rows]]
            found += noise.specimens * _same(self.specimen[rows]) * (moves @ moves.T)
        return found


def _same(labels: Indices) -> Array:
    return (labels[:, None] == labels).astype(float)
