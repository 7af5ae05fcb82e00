"""Where the observed values are.

A *point* says where a value is: its scaled inputs and then, if there are several outputs, the
number of its output. Two outputs at one input are two points, which share their parameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .kernels import coarse_to_fine
from .linalg import Array, Indices, Mask

ORDERED = 1000  # points that are put in order. Those after them are in no order.


def split_points(points: Array, outputs: int) -> tuple[Array, Indices]:
    """Their inputs, and their outputs' numbers."""
    if outputs == 1:
        return points, np.zeros(len(points), dtype=np.intp)
    return points[:, :-1], points[:, -1].astype(np.intp)


@dataclass(frozen=True)
class DistinctInputs:
    """The m distinct points of n values, from coarse to fine: the first few stand for them all."""

    points: Array  # (m, columns)
    of_row: Indices  # (n,), each value's point
    outputs: int

    @classmethod
    def of(cls, points: Array, outputs: int = 1) -> "DistinctInputs":
        distinct, group = np.unique(points, axis=0, return_inverse=True)
        order = coarse_to_fine(split_points(distinct, outputs)[0], ORDERED)
        return cls(distinct[order], np.argsort(order)[group.ravel()], outputs)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def inputs(self) -> Array:
        return split_points(self.points, self.outputs)[0]

    @cached_property
    def output(self) -> Indices:
        return split_points(self.points, self.outputs)[1]

    @cached_property
    def of_output(self) -> Mask:
        """(outputs, m): which points are each output's."""
        return self.output == np.arange(self.outputs)[:, None]

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.of_row).astype(float)

    @cached_property
    def first_row(self) -> Indices:
        """Of each point. Unlike its number, that does not depend on the engine's order."""
        return np.unique(self.of_row, return_index=True)[1]
