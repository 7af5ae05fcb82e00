"""One Gaussian process at fixed inputs, in compiled code."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Array
from .library import Record, call, padded

MOST_RUNS = 1000  # beyond which BLAS is the quicker, as it is for more inputs than these:
MOST_INPUTS = 256


@dataclass(frozen=True)
class Surface:
    """A `Response`. arrays.h says what its fields are, though here they are not padded."""

    matern: bool
    curve: float
    linear: Array
    warp: Array
    runs: Array
    intercepts: Array
    slopes: Array
    weights: Array  # (m, N)
    to_runs: Array  # (m, N)
    among: Array
    factor: Array  # (N, N)
    multiplier: Array
    addition: Array
    sign: float = 0.0
    top: float = 0.0

    def mean(self, theta: Array) -> Array:
        return self._respond(theta, None)[0]

    def linearise(self, theta: Array) -> tuple[Array, Array]:
        return self._respond(theta, None)

    def moments(self, theta: Array) -> tuple[Array, Array]:
        error = np.empty((len(theta), *self.among.shape))
        return self._respond(theta, error)[0], error

    def _respond(self, theta: Array, error: Array | None) -> tuple[Array, Array]:
        assert theta.shape[1:] == self.slopes.shape[::-1]
        eta, slope = np.empty(theta.shape[:2]), np.empty(theta.shape)
        call(
            "responses",
            self.record,
            len(theta),
            np.ascontiguousarray(theta, float),
            eta,
            slope,
            error,
        )
        return eta, slope

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name != "record"}

    @cached_property
    def record(self) -> Record:
        def in_strips(values: Array) -> Array:
            strips = padded(padded(values.T).T, multiple=8)
            return strips.reshape(-1, 4, strips.shape[1]).mT

        (d, m), factor = self.slopes.shape, padded(self.factor, 2, multiple=8)
        extra = np.arange(len(self.factor), len(factor))
        factor[extra, extra] = 1
        return Record(
            "Surface",
            m=m,
            M=m + -m % 4,
            d=d,
            N=len(factor),
            **{k: getattr(self, k) for k in ("matern", "sign", "top", "curve", "linear", "warp")},
            **{k: padded(getattr(self, k)) for k in ("intercepts", "slopes")},
            **{k: padded(getattr(self, k), 2) for k in ("among", "multiplier", "addition")},
            runs=padded(np.vstack([self.runs, 0.5 * (self.runs**2).sum(0)]), multiple=8),
            weights=in_strips(self.weights),
            to_runs=in_strips(self.to_runs),
            factor=factor.reshape(-1, 8, len(factor)).mT,
        )
