"""Where the observed values are.

A *point* says where a value is: its scaled inputs, then the number of its specimen if there are
any, and then that of its output if there are several. Two outputs at one input are two points,
which share their parameters. The specimen -1 stands for the population, which has no scatter.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .kernels import coarse_to_fine
from .linalg import Array, Indices, Mask

ORDERED = 1000  # points that are put in order. Those after them are in no order.


def split_points(points: Array, outputs: int) -> tuple[Array, Indices]:
    """Their other columns, and their outputs' numbers."""
    if outputs == 1:
        return points, np.zeros(len(points), dtype=np.intp)
    return points[:, :-1], points[:, -1].astype(np.intp)


class Between(NamedTuple):
    """How values that lie between the points follow from them."""

    every: "DistinctInputs"  # where the values truly are
    matrix: sparse.csr_array  # (n, m), which interpolates
    defect: Array  # (n,), what that misses of the signal


@dataclass(frozen=True)
class DistinctInputs:
    """The m distinct points of n values, from coarse to fine: the first few stand for them all."""

    points: Array  # (m, columns)
    of_row: Indices  # (n,), each value's point
    outputs: int
    specimens: bool = False
    between: Between | None = None  # if a value's point is only the nearest

    @classmethod
    def of(cls, points: Array, outputs: int = 1, specimens: bool = False) -> "DistinctInputs":
        distinct, group = np.unique(points, axis=0, return_inverse=True)
        order = coarse_to_fine(distinct[:, : points.shape[1] - (outputs > 1) - specimens], ORDERED)
        return cls(distinct[order], np.argsort(order)[group.ravel()], outputs, specimens)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def inputs(self) -> Array:
        return self.points[:, : self.points.shape[1] - (self.outputs > 1) - self.specimens]

    @property
    def specimen_column(self) -> list[int]:
        """Empty if there is none."""
        return [self.inputs.shape[1]] * self.specimens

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

    def summed(self, values: np.ndarray) -> Array:
        """By point: (..., m) from (..., n)."""
        order, starts = self._by_point
        return np.add.reduceat(values[..., order], starts, -1)

    def spread(self, field: Array) -> Array:
        """A smooth field at the values, (b, n), from (b, m)."""
        return (self.between.matrix @ field.T).T if self.between else field[:, self.of_row]

    def signal(self, y: Array) -> Array:
        """The same for the signal, which may have kinks."""
        return self.spread(y) + (self.between.defect if self.between else 0)

    @cached_property
    def _by_point(self) -> tuple[Indices, Indices]:
        order = self.of_row.argsort(kind="stable")
        return order, self.of_row[order].searchsorted(np.arange(len(self)))
