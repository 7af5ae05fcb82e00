"""What the engine needs of eta, and a Python function in that role."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..linalg import Array, Indices

_STEP = 1e-5  # of a parameter's range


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

    def linearise(self, theta: Array) -> tuple[Array, Array]:
        """The mean, and its (b, m, d) Jacobian."""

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


@dataclass(frozen=True)
class _FunctionResponse:
    simulator: FunctionSimulator
    inputs: Array

    def mean(self, theta: Array) -> Array:
        rows = theta.reshape(-1, theta.shape[-1])
        inputs = np.tile(self.inputs, (len(rows) // len(self.inputs), 1))
        usable = np.isfinite(rows.sum(1))
        if usable.all():
            return self.simulator.function(inputs, rows).reshape(theta.shape[:-1])
        values = np.full(len(rows), np.nan)
        if usable.any():
            values[usable] = self.simulator.function(inputs[usable], rows[usable])
        return values.reshape(theta.shape[:-1])

    def linearise(self, theta: Array) -> tuple[Array, Array]:
        d = theta.shape[-1]
        steps = _STEP * np.concatenate([np.zeros((1, d)), np.eye(d), -np.eye(d)])
        points = theta + steps[:, None, None, :]
        if self.simulator.bounds is not None:
            points = points.clip(*self.simulator.bounds)
        values = self.mean(points)
        rise = np.moveaxis(values[1 : d + 1] - values[d + 1 :], 0, -1)
        run = np.einsum("kbmk->bmk", points[1 : d + 1] - points[d + 1 :])
        return values[0], rise / run

    def moments(self, theta: Array) -> tuple[Array, None]:
        return self.mean(theta), None
