"""Changes of scale inside an emulator, which the model never sees (Snoek et al. 2014).

Each is a logarithm where there are runs, and its tangent where a logarithm would turn steep or
undefined. So an emulator stays finite and smooth if kappa takes a parameter through zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .simulator import Response

_HEADROOM = 1.0  # in logs above the greatest output, up to which its inverse is exponential


class ColumnWarp(NamedTuple):
    """u -> log(1 + (e^bend - 1) s) / bend, where s runs from 0 to 1 over the column's span.

    The slope at the low end is e^bend times that at the high end. With the bend at log(high / low)
    in the user's units, it is the logarithm itself. A bend of 0 leaves the column as it is.
    """

    low: Array
    width: Array
    bends: Array

    @classmethod
    def over(cls, columns: Array, bends: Array) -> "ColumnWarp":
        width = np.ptp(columns, axis=0)
        return cls(columns.min(0), np.where(width, width, 1), np.asarray(bends, dtype=float))

    def __call__(self, values: Array) -> Array:
        return self.with_slope(values)[0]

    def with_slope(self, values: Array) -> tuple[Array, Array]:
        if not self.bends.any():
            return values, np.ones(1)
        bends, s = np.where(self.bends, self.bends, 1e-12), (values - self.low) / self.width
        rise = np.expm1(bends)
        inside = np.where(bends > 0, np.maximum(s, 0), np.minimum(s, 1))
        slope = rise / bends / (1 + rise * inside)
        warped = np.log1p(rise * inside) / bends + slope * (s - inside)
        return self.low + self.width * warped, slope

    def by_bend(self, values: Array) -> Array:
        """The derivative in the bends, within the span."""
        bends = np.where(np.abs(self.bends) < 1e-6, 1e-6, self.bends)
        s = (values - self.low) / self.width
        stretched = np.expm1(bends) * s
        change = np.exp(bends) * s / (1 + stretched) - np.log1p(stretched) / bends
        return self.width * change / bends


class LogOutput(NamedTuple):
    """For outputs of one sign."""

    sign: float
    top: float

    @classmethod
    def of(cls, outputs: Array) -> "LogOutput | None":
        sign = float(np.sign(outputs.flat[0]))
        if not (sign * outputs > 0).all():
            return None
        return cls(sign, float(np.log(sign * outputs).max()) + _HEADROOM)

    def __call__(self, outputs: Array) -> Array:
        return np.log(self.sign * outputs)

    def inverse(self, logs: Array) -> tuple[Array, Array]:
        """With its slope."""
        slope = self.sign * np.exp(logs.clip(-100, self.top))
        return slope * (1 + np.maximum(logs - self.top, 0)), slope


@dataclass(frozen=True)
class WarpedResponse:
    """The error of a log is carried over by the slope of its inverse (the delta method)."""

    inner: Response
    of_theta: ColumnWarp
    of_output: LogOutput | None

    def mean(self, theta: Array) -> Array:
        mean = self.inner.mean(self.of_theta(theta))
        return self.of_output.inverse(mean)[0] if self.of_output else mean

    def linearise(self, theta: Array) -> tuple[Array, Array]:
        warped, stretch = self.of_theta.with_slope(theta)
        mean, jacobian = self.inner.linearise(warped)
        if self.of_output:
            mean, slope = self.of_output.inverse(mean)
            jacobian = jacobian * slope[..., None]
        return mean, jacobian * stretch

    def moments(self, theta: Array) -> tuple[Array, Array | None]:
        mean, error = self.inner.moments(self.of_theta(theta))
        if self.of_output and error is not None:
            mean, slope = self.of_output.inverse(mean)
            error *= slope[:, :, None] * slope[:, None]
        return mean, error
