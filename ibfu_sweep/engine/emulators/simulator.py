"""What the engine needs of eta, and a Python function in that role."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..linalg import Array, Indices, chunks

# Of a parameter's range. A one-sided difference errs in proportion to its step, so takes a shorter.
_STEP, _ROUGH_STEP = 1e-5, 1e-6
_MOST_ROWS = 200_000  # in one call of a function


class Runs(NamedTuple):
    """N runs of one output, in scaled units. Each gives one number, or a curve of P points."""

    inputs: Array  # (N, inputs), with 0 for a curve's index
    theta: Array  # (N, d)
    outputs: Array  # (N,) or (N, P)
    grid: Array | None = None  # (P,), the curves' index, ascending
    axis: int | None = None  # which input that is

    def pick(self, rows: Indices) -> "Runs":
        return Runs(self.inputs[rows], self.theta[rows], self.outputs[rows], self.grid, self.axis)


class Response(Protocol):
    """eta at m fixed inputs. `theta` is (b, m, d): b fields of d parameters."""

    def mean(self, theta: Array) -> Array:
        """(b, m). It is not finite where the simulator is undefined."""

    def linearise(self, theta: Array, rough: bool = False) -> tuple[Array, Array]:
        """The mean, and its (b, m, d) Jacobian. If `rough`, that may be cheaper and less exact."""

    def moments(self, theta: Array) -> tuple[Array, Array | None]:
        """The mean, and the (b, m, m) covariance of its error. None means that it has none."""


class Simulator(Protocol):
    def at(self, inputs: Array) -> Response:
        """Fix the (m, inputs) inputs, and do once whatever depends on them alone."""


@dataclass(frozen=True)
class FunctionSimulator:
    """eta(inputs, theta) on rows: (n, inputs) and (n, d) in, (n,) out.

    The function is never called outside `bounds`, a (2, d) array, even to find a slope.
    """

    function: Callable[[Array, Array], Array]
    bounds: Array | None = None

    def at(self, inputs: Array) -> Response:
        return _FunctionResponse(self, inputs)


class _FunctionResponse:
    def __init__(self, simulator: FunctionSimulator, inputs: Array) -> None:
        self.function, self.inputs, bounds = simulator.function, inputs, simulator.bounds
        # For each input, since NumPy is slow to broadcast over a short last axis.
        self.bounds = None if bounds is None else tuple(bounds[:, None].repeat(len(inputs), 1))

    def mean(self, theta: Array) -> Array:
        fields = theta.reshape(-1, *theta.shape[-2:])
        values = np.empty(fields.shape[:2])
        for points in chunks(len(self.inputs), 1, _MOST_ROWS):
            for some in chunks(len(fields), len(self.inputs[points]), _MOST_ROWS):
                part = fields[some, points]
                inputs = self.inputs[None, points].repeat(len(part), 0)
                rows = inputs.reshape(part[..., 0].size, -1), part.reshape(-1, part.shape[-1])
                values[some, points] = self._evaluate(*rows).reshape(part.shape[:2])
        return values.reshape(theta.shape[:-1])

    def _evaluate(self, inputs: Array, theta: Array) -> Array:
        if math.isfinite(theta.sum()):
            return self.function(inputs, theta)
        values, usable = np.full(len(theta), np.nan), np.isfinite(theta.sum(1))
        if usable.any():
            values[usable] = self.function(inputs[usable], theta[usable])
        return values

    def linearise(self, theta: Array, rough: bool = False) -> tuple[Array, Array]:
        """By central differences, or one-sided ones if `rough`."""
        theta, d = self._clipped(theta), theta.shape[-1]
        if rough:
            ends = [theta + _ROUGH_STEP]
            if self.bounds:
                ends = [
                    self._clipped(np.where(ends[0] > self.bounds[1], theta - _ROUGH_STEP, ends[0]))
                ]
        else:
            ends = [self._clipped(theta + _STEP), self._clipped(theta - _STEP)]
        points = np.empty((1 + len(ends) * d, *theta.shape))
        points[:] = theta
        for side, end in enumerate(ends):
            for k in range(d):
                points[1 + side * d + k, ..., k] = end[..., k]
        values, slopes = self.mean(points), np.empty(theta.shape)
        below = values[0] if rough else values[d + 1 :]
        np.subtract(values[1 : d + 1], below, out=slopes.transpose(2, 0, 1))
        slopes /= ends[0] - (theta if rough else ends[1])
        return values[0], slopes

    def _clipped(self, theta: Array) -> Array:
        return (
            np.minimum(np.maximum(theta, self.bounds[0]), self.bounds[1]) if self.bounds else theta
        )

    def moments(self, theta: Array) -> tuple[Array, None]:
        return self.mean(theta), None
