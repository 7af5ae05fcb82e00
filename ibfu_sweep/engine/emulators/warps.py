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


class ColumnWarp:
    """u -> log(1 + (e^bend - 1) s) / bend, where s runs from 0 to 1 over the column's span.

    The slope at the low end is e^bend times that at the high end. With the bend at log(high / low)
    in the user's units, it is the logarithm itself. A bend of 0 leaves the column as it is.
    """

    def __init__(self, low: Array, width: Array, bends: Array) -> None:
        self.low, self.width, self.bends, self._bent = low, width, bends, bends.any()
        self._bends = np.where(bends, bends, 1e-12)
        self._rise = np.expm1(self._bends)
        self._first_slope = self._rise / self._bends
        self._least = np.where(self._bends > 0, 0, -np.inf)
        self._most = np.where(self._bends > 0, np.inf, 1)

    @classmethod
    def over(cls, columns: Array, bends: Array) -> "ColumnWarp":
        width = np.ptp(columns, axis=0)
        return cls(columns.min(0), np.where(width, width, 1), np.asarray(bends, dtype=float))

    def tiled(self, rows: int) -> "ColumnWarp":
        """The same for (..., rows, columns). NumPy is slow to broadcast over a short last axis."""
        return ColumnWarp(
            *(np.tile(each, (rows, 1)) for each in (self.low, self.width, self.bends))
        )

    def __call__(self, values: Array) -> Array:
        return self.with_slope(values)[0]

    def with_slope(self, values: Array) -> tuple[Array, Array]:
        if not self._bent:
            return values, np.ones(1)
        s = (values - self.low) / self.width
        inside = np.minimum(np.maximum(s, self._least), self._most)
        risen = self._rise * inside
        slope = self._first_slope / (1 + risen)
        warped = np.log1p(risen) / self._bends + slope * (s - inside)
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
        inside = np.minimum(logs, self.top)
        slope = self.sign * np.exp(np.maximum(inside, -100))
        return slope * (1 + (logs - inside)), slope


@dataclass(frozen=True)
class WarpedResponse:
    """The error of a log is carried over by the slope of its inverse (the delta method)."""

    inner: Response
    of_theta: ColumnWarp
    of_output: LogOutput | None

    def mean(self, theta: Array) -> Array:
        mean = self.inner.mean(self.of_theta(theta))
        return self.of_output.inverse(mean)[0] if self.of_output else mean

    def linearise(self, theta: Array, rough: bool = False) -> tuple[Array, Array]:
        warped, stretch = self.of_theta.with_slope(theta)
        mean, jacobian = self.inner.linearise(warped)
        if self.of_output:
            mean, slope = self.of_output.inverse(mean)
            jacobian *= slope.repeat(theta.shape[-1]).reshape(theta.shape)
        return mean, jacobian * stretch

    def moments(self, theta: Array) -> tuple[Array, Array | None]:
        mean, error = self.inner.moments(self.of_theta(theta))
        if self.of_output and error is not None:
            mean, slope = self.of_output.inverse(mean)
            error *= np.einsum("bi,bj->bij", slope, slope)
        return mean, error
