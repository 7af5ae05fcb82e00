"""For runs that each give a curve: a separable Gaussian process (Conti and O'Hagan 2010).

The covariance is a Kronecker product: one kernel between runs, times the curves' own covariance
along their index. So R runs of P points cost R^3 + R^2 P, and not (R P)^3. The kernel is trained on
the leading singular vectors, but predictions use the whole curves, so nothing is truncated.
"""

import copy

import numpy as np
from scipy.linalg import cho_solve

from ..linalg import Array
from .gaussian_process import EmulatorKernel, GaussianProcess
from .simulator import Response, Runs
from .warped import Interpolator, WarpedGP

_TRAINING_VECTORS = 20


class CurveEmulator(WarpedGP):
    @classmethod
    def takes(cls, runs: Runs) -> bool:
        return runs.grid is not None

    @staticmethod
    def columns_to_fit(outputs: Array) -> Array:
        left, values, _ = np.linalg.svd(outputs - outputs.mean(0), full_matrices=False)
        return (left * values)[:, :_TRAINING_VECTORS]

    def interpolator(self, runs: Runs) -> Interpolator:
        return _Curves(self.choice.kernel, runs)


class _Curves:
    def __init__(self, kernel: EmulatorKernel, runs: Runs) -> None:
        from scipy.interpolate import CubicSpline, PchipInterpolator  # slow to import

        assert runs.grid is not None and runs.axis is not None
        self.grid, self.axis = runs.grid, runs.axis
        self.process = GaussianProcess(kernel, self._others(runs.inputs), runs.theta, runs.outputs)
        self.squares = self.process.squares
        self.spline = CubicSpline(runs.grid, runs.outputs, axis=1)
        self.monotone = PchipInterpolator(runs.grid, runs.outputs, axis=1)

    def leave_one_out_errors(self) -> Array:
        return self.process.leave_one_out_errors().T

    def at(self, inputs: Array) -> Response:
        """Beyond the grid, a curve is held at its end. Callers do not report it there."""
        index = inputs[:, self.axis].clip(self.grid[0], self.grid[-1])
        values, process = self.spline(index), copy.copy(self.process)
        process.level = values.mean(0)
        process.weights = cho_solve((process.factor, True), values - process.level).T
        along = process.weights @ (values - process.level) / len(values)
        # Two interpolants agree at the grid. How far they part between is the error of either.
        doubt = values - self.monotone(index)
        between = doubt.T @ doubt / len(values)
        response, along = process.at(self._others(inputs)), 0.5 * (along + along.T)
        return _Separable(response, along, between)

    def _others(self, inputs: Array) -> Array:
        """With the index set to 0, as it is in the runs."""
        return inputs * (np.arange(inputs.shape[1]) != self.axis)


class _Separable:
    def __init__(self, between_runs: Response, along: Array, interpolation: Array) -> None:
        self.between_runs, self.along, self.interpolation = between_runs, along, interpolation
        self.mean, self.linearise = between_runs.mean, between_runs.linearise

    def moments(self, theta: Array) -> tuple[Array, Array]:
        mean, covariance = self.between_runs.moments(theta)
        assert covariance is not None
        return mean, covariance * self.along + self.interpolation
