"""For runs that each give a curve: a separable Gaussian process (Conti and O'Hagan 2010).

The covariance is a Kronecker product: one kernel between runs, times the curves' own covariance
along their index. So R runs of P points cost R^3 + R^2 P, and not (R P)^3. The kernel is trained on
the leading singular vectors, but predictions use the whole curves, so nothing is truncated.
"""

from functools import cached_property

import numpy as np

from ..linalg import Array
from .gaussian_process import GaussianProcess
from .response import ProcessResponse
from .simulator import Response, Runs
from .warped import Choice, Interpolator, WarpedGP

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
        return _Curves(self.choice, runs)


class _Curves:
    def __init__(self, choice: Choice, runs: Runs) -> None:
        from scipy.interpolate import CubicSpline, PchipInterpolator  # slow to import

        assert runs.grid is not None and runs.axis is not None
        self.grid, self.axis = runs.grid, runs.axis
        inputs = self.others(runs.inputs)
        self.process = GaussianProcess(
            choice.kernel, inputs, runs.theta, runs.outputs, choice.nodes
        )
        self.squares, kept = self.process.squares, runs.outputs[self.process.kept]
        self.spline = CubicSpline(runs.grid, kept, axis=1)
        self.monotone = PchipInterpolator(runs.grid, kept, axis=1)

    def leave_one_out_errors(self) -> Array:
        return self.process.leave_one_out_errors().T

    def at(self, inputs: Array) -> Response:
        return _Separable(self, inputs)

    def others(self, inputs: Array) -> Array:
        """With the index set to 0, as it is in the runs."""
        return inputs * (np.arange(inputs.shape[1]) != self.axis)


class _Separable(ProcessResponse):
    """Beyond the grid, a curve is held at its end. Callers do not report it there."""

    def __init__(self, curves: _Curves, inputs: Array) -> None:
        self.curves, self.index = curves, inputs[:, curves.axis].clip(*curves.grid[[0, -1]])
        others = curves.others(inputs)
        super().__init__(curves.process, others, lambda rows: curves.spline(self.index[rows]))

    def moments(self, theta: Array) -> tuple[Array, Array]:
        (mean, error), (along, between) = super().moments(theta), self._of_the_index
        error *= along
        error += between
        return mean, error

    @cached_property
    def _of_the_index(self) -> tuple[Array, Array]:
        """The curves' covariance along it, and that of their interpolation between its points."""
        values = self.curves.spline(self.index)
        whitened = self.process.factor.whiten((values - values.mean(0)).T)
        # Two interpolants agree at the grid. How far they part between is the error of either.
        doubt = values - self.curves.monotone(self.index)
        return whitened @ whitened.T / len(values), doubt.T @ doubt / len(values)
