"""What the engine needs of eta, and a Python function in that role."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..linalg import Array, Indices, chunks

# Of a parameter's range. A one-sided difference errs in proportion to its step, so takes a shorter.
_STEP, _ROUGH_STEP = 1e-5, 1e-6
_MOST_ROWS = 20_000  # in one call of a function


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


def _unchanged(values: Array) -> Array:
    return values


@dataclass(frozen=True)
class FunctionSimulator:
    """eta(inputs, theta) on rows: (n, inputs) and (n, d) in, (n,) out.

    The function is never called outside `bounds`, a (2, d) array, even to find a slope. It may have
    units of its own, to which `of_inputs` and `of_theta` convert, the latter column by column.
    """

    function: Callable[[Array, Array], Array]
    bounds: Array | None = None
    of_inputs: Callable[[Array], Array] = _unchanged
    of_theta: Callable[[Array], Array] = _unchanged

    def at(self, inputs: Array) -> Response:
        return _FunctionResponse(self, self.of_inputs(inputs))


@dataclass(frozen=True)
class _FunctionResponse:
    simulator: FunctionSimulator
    inputs: Array

    def mean(self, theta: Array) -> Array:
        return self._values(self.simulator.of_theta(theta))

    def linearise(self, theta: Array, rough: bool = False) -> tuple[Array, Array]:
        """By central differences, or one-sided ones if `rough`."""
        # By columns, since NumPy is slow to broadcast over a short last axis.
        theta, d = np.moveaxis(np.moveaxis(theta, -1, 0).copy(), 0, -1), theta.shape[-1]
        ends = [theta + _ROUGH_STEP] if rough else [theta + _STEP, theta - _STEP]
        if (bounds := self.simulator.bounds) is not None:
            if rough:
                ends[0] -= 2 * _ROUGH_STEP * (ends[0] > bounds[1])
            theta, *ends = (each.clip(*bounds) for each in (theta, *ends))
        points = np.empty((1 + len(ends) * d, *theta.shape))
        points[:] = np.ascontiguousarray(self.simulator.of_theta(theta))
        for side, end in enumerate(map(self.simulator.of_theta, ends)):
            for k in range(d):
                points[1 + side * d + k, ..., k] = end[..., k]
        values = self._values(points)
        rise = np.moveaxis(values[1 : d + 1] - (values[0] if rough else values[d + 1 :]), 0, -1)
        return values[0], rise / (ends[0] - (theta if rough else ends[1]))

    def moments(self, theta: Array) -> tuple[Array, None]:
        return self.mean(theta), None

    def _values(self, theta: Array) -> Array:
        fields = np.ascontiguousarray(theta).reshape(-1, *theta.shape[-2:])
        values = np.empty(fields.shape[:2])
        for points in chunks(len(self.inputs), 1, _MOST_ROWS):
            for some in chunks(len(fields), len(self.inputs[points]), _MOST_ROWS):
                part = fields[some, points]
                inputs = self.inputs[None, points].repeat(len(part), 0)
                rows = part.reshape(-1, part.shape[-1]).copy()  # which the function may change
                found = self._evaluate(inputs.reshape(len(rows), -1), rows)
                values[some, points] = found.reshape(part.shape[:2])
        return values.reshape(theta.shape[:-1])

    def _evaluate(self, inputs: Array, theta: Array) -> Array:
        if math.isfinite(theta.sum()):
            return self.simulator.function(inputs, theta)
        values, usable = np.full(len(theta), np.nan), np.isfinite(theta.sum(1))
        if usable.any():
            values[usable] = self.simulator.function(inputs[usable], theta[usable])
        return values
