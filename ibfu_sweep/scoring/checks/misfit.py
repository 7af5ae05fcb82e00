"""Whether a run's own residuals run together, as they do when it cannot follow the data."""

import numpy as np

from ...engine.linalg import Array, Indices
from ...study.problem import Problem
from .curves import find_curves
from .diagnosis import measured, of_curves

_BEYOND_CHANCE = 3.5  # standard errors
_LEAST_CORRELATION = 0.2  # below which the intervals are hardly too narrow


class Neighbours:
    """The pairs of values that follow each other along an output's curves."""

    def __init__(self, problem: Problem, output: int) -> None:
        rows = measured(problem)
        self.rows: Indices = rows[problem.observations.output[rows] == output]
        curves = find_curves(problem, self.rows) if len(self.rows) else None
        self.finding = of_curves("misfit", output, curves)
        self.pairs = np.empty((2, 0), dtype=int)
        if curves:
            order = np.lexsort([curves.position, curves.number])
            # Replicates may have been sorted by value, so they are not neighbours.
            follows = (np.diff(curves.number[order]) == 0) & (np.diff(curves.position[order]) > 0)
            self.pairs = np.array([order[:-1], order[1:]])[:, follows]

    def run_together(self, residuals: Array) -> bool:
        """Given every value's residual. They are clipped, so that wild ones count for little."""
        if not self.pairs.size:
            return False
        reach = 3 * np.median(np.abs(residuals[self.rows]))
        first, second = residuals[self.rows].clip(-reach, reach)[self.pairs]
        products = first * second
        telling = products.sum() > _BEYOND_CHANCE * np.sqrt(products @ products)
        return bool(telling and products.sum() > _LEAST_CORRELATION * (first @ first))
