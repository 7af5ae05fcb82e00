"""The kernel and the warps that make a table of runs most likely (Sacks et al. 1989)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from ..kernels import Family, exponents, radial
from ..linalg import Array, diagonal
from .emulator_kernel import EmulatorKernel
from .warps import ColumnWarp

_MOST_BEND = 6.0
_BEND_SD = 2.0  # of a normal prior, which leaves a column straight if the runs do not mind


class Form(NamedTuple):
    """The choices that the likelihood does not make."""

    curved: bool = True  # whether the kernel has its curve term
    warped: bool = False  # whether columns may bend
    family: Family = "rbf"


class Layout(NamedTuple):
    """Of the vector that is optimised. All but the bends are logs."""

    input_lengths: Array
    theta_lengths: Array
    scalars: Array  # slope, curve, and the nugget over 1 + slope + curve
    bends: Array  # of the inputs, then of the parameters


@dataclass(frozen=True)
class Likelihood:
    """Of N runs, with the variance profiled out. `outputs` is (N,), or (N, k) that share a kernel.

    The nugget is relative, so that its lower limit bounds the condition number.
    """

    columns: Array  # the inputs, then the parameters
    inputs: int
    outputs: Array
    form: Form
    span: ColumnWarp  # of all the runs, where these are some

    def first(self, count: int) -> "Likelihood":
        return replace(self, columns=self.columns[:count], outputs=self.outputs[:count])

    def limits(self) -> Array:
        """For each entry: its lower bound, the span of its starting values, its upper bound."""
        lengths = np.log(np.outer(self.span.width, [0.02, 0.3, 2, 50]))
        scalars = np.log([[1e-6, 0.1, 3, 1e4], [1e-8, 0.03, 3, 1e4], [1e-12, 1e-5, 3e-2, 10]])
        # A column of two or three values, as a category's are, has no shape to straighten.
        bendable = [self.form.warped and len(np.unique(each)) > 3 for each in self.columns.T]
        return np.vstack([lengths, scalars, np.outer(bendable, [-_MOST_BEND, 0, 0, _MOST_BEND])])

    def split(self, point: Array) -> Layout:
        count = self.columns.shape[1]
        return Layout(*np.split(point, [self.inputs, count, count + 3]))

    def kernel(self, point: Array) -> EmulatorKernel:
        of_inputs, of_theta, scalars = (np.exp(p).tolist() for p in self.split(point)[:3])
        slope, curve, nugget = scalars
        curve *= self.form.curved
        nugget *= 1 + slope + curve
        return EmulatorKernel(of_inputs, of_theta, slope, curve, nugget, family=self.form.family)

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The negative log likelihood for each run, and its gradient."""
        kernel, n, q = self.kernel(point), len(self.outputs), self.inputs
        warp = ColumnWarp(self.span.low, self.span.width, point[-self.columns.shape[1] :])
        columns = warp(self.columns)
        columns = columns - columns.mean(0)
        x, t = columns[:, :q] / kernel.input_lengths, columns[:, q:]
        u = t / kernel.theta_lengths
        linear = (kernel.slope * t) @ t.T
        across = 1 + linear
        if kernel.curve:
            curve, curve_slope = radial(kernel.family, exponents(u, u))
            across += kernel.curve * curve
        covariance = across
        if spread := x.any():  # otherwise their factor is 1 throughout
            along, along_slope = radial(kernel.family, exponents(x, x))
            covariance = along * across
        diagonal(covariance)[...] += kernel.nugget
        factor, failed = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)
        if failed:
            return 1e3, np.zeros_like(point)
        centred = (self.outputs - self.outputs.mean(0)).reshape(n, -1)
        weights = lapack.dpotrs(factor, centred, lower=1)[0]
        variance = np.vdot(centred, weights) / n
        value = 0.5 * n * np.log(variance) + np.log(diagonal(factor)).sum()

        # d value = sum(pull * dK) / 2
        pull = lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
        pull = pull + pull.T
        diagonal(pull)[...] /= 2
        pull -= weights @ (weights / variance).T
        by_nugget, held = kernel.nugget * np.trace(pull), pull * along if spread else pull
        share = by_nugget / (1 + kernel.slope + kernel.curve)
        by_x = _by_points(pull * along_slope * across, x) if spread else x
        by_u, by_curve = 0 * u, 0.0
        if kernel.curve:
            by_u = kernel.curve * _by_points(held * curve_slope, u)
            by_curve = kernel.curve * (np.vdot(held, curve) + share)
        by_t = by_u / kernel.theta_lengths + 2 * kernel.slope * held @ t
        by_columns = np.hstack([by_x / kernel.input_lengths, by_t - by_t.mean(0)])
        by_bends = 0 * warp.bends
        if self.form.warped:
            by_bends = (by_columns * warp.by_bend(self.columns)).sum(0)
            by_bends += 2 * warp.bends / _BEND_SD**2
            value += 0.5 * warp.bends @ warp.bends / _BEND_SD**2
        scalars = [np.vdot(held, linear) + share * kernel.slope, by_curve, by_nugget]
        gradient = np.concatenate([-(by_x * x).sum(0), -(by_u * u).sum(0), scalars, by_bends])
        return value / n, 0.5 * gradient / n

    def random_starts(self, count: int) -> Array:
        limits = self.limits()
        return np.random.default_rng(0).uniform(limits[:, 1], limits[:, 2], (count, len(limits)))

    def short_start(self) -> Array:
        """With short lengths along the inputs, and the least noise that a start may have."""
        limits = self.limits()
        start = limits[:, 1:3].mean(axis=1)
        parts = self.split(start)  # views
        parts.input_lengths[:] = np.log(0.1 * self.span.width[: self.inputs])
        parts.scalars[-1] = self.split(limits[:, 1]).scalars[-1]
        return start

    def maximise(self, starts: Array, evaluations: int) -> Array:
        bounds = self.limits()[:, [0, 3]]
        options = {"maxfun": evaluations, "maxls": 8, "ftol": 1e-5}
        ends = [
            minimize(
                self,
                start.clip(*bounds.T),
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options=options,
            )
            for start in starts
        ]
        return min(ends, key=lambda end: end.fun).x


def _by_points(weights: Array, points: Array) -> Array:
    """The gradient of -sum_ij weights_ij |p_i - p_j|^2 / 2 in the points, for symmetric weights."""
    return 2 * (weights @ points - weights.sum(1)[:, None] * points)
