"""Several outputs as one simulator. Their emulators' errors are independent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..distinct_inputs import split_points
from ..linalg import Array, Indices
from .simulator import Response, Simulator


@dataclass(frozen=True)
class Stack:
    simulators: Sequence[Simulator]  # one for each output

    def at(self, points: Array) -> Response:
        inputs, output = split_points(points, len(self.simulators))
        rows = {j: np.flatnonzero(output == j) for j in np.unique(output).tolist()}
        return _Stacked([(at, self.simulators[j].at(inputs[at])) for j, at in rows.items()])


@dataclass(frozen=True)
class _Stacked:
    parts: list[tuple[Indices, Response]]

    def mean(self, theta: Array) -> Array:
        mean = np.empty(theta.shape[:2])
        for rows, response in self.parts:
            mean[:, rows] = response.mean(theta.take(rows, 1))
        return mean

    def linearise(self, theta: Array, rough: bool = False) -> tuple[Array, Array]:
        mean, slope = np.empty(theta.shape[:2]), np.empty(theta.shape)
        for rows, response in self.parts:
            mean[:, rows], slope[:, rows] = response.linearise(theta.take(rows, 1), rough)
        return mean, slope

    def moments(self, theta: Array) -> tuple[Array, Array]:
        b, m, _ = theta.shape
        mean, covariance = np.empty((b, m)), np.zeros((b, m, m))
        for rows, response in self.parts:
            mean[:, rows], error = response.moments(theta.take(rows, 1))
            covariance[:, rows[:, None], rows] = 0 if error is None else error
        return mean, covariance
