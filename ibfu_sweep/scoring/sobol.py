"""Sobol indices: each parameter's share of an output's variance over the parameters' ranges.

The estimators are those of Saltelli et al. (2010), from SciPy. An emulator's own uncertainty is
carried through by draws of it (Oakley and O'Hagan 2004; Le Gratiet et al. 2014).
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc, sobol_indices

from ..engine.emulators.simulator import Response
from ..engine.linalg import Array

_SCRAMBLES = 8  # independent estimates, whose scatter gives the Monte Carlo error
_DRAWS = 24  # of the emulator
_JOINT = 320  # points at which it is drawn
# A variance may be nothing but the emulator's error if it is under so many times that error's, and
# also under that share of the output's. At the edge of its runs, the error is often understated.
_ONLY_ERROR = [(9, 0.02), (400, 3e-4)]


class Sobol:
    """For d parameters that are uniform between the (2, d) `ends`, from about `effort` values."""

    def __init__(self, ends: Array, effort: int, rng: np.random.Generator) -> None:
        self.rng, self.d = rng, ends.shape[1]
        power = max(5, int(np.log2(effort / _SCRAMBLES / (self.d + 2))))
        units = [qmc.Sobol(2 * self.d, seed=rng).random_base2(power) for _ in range(_SCRAMBLES)]
        a, b = np.split(np.tile(ends[0], 2) + units * np.tile(ends[1] - ends[0], 2), 2, axis=-1)
        mixed = [np.where(np.arange(self.d) == k, b, a) for k in range(self.d)]
        self.theta = np.array([a, b, *mixed])  # (d + 2, scrambles, n, d)

    def at(
        self, response: Callable[[int], Response], least_error: float = 0
    ) -> tuple[Array, Array, Array]:
        """The first-order and total indices, (2, d), their sds, and the variances of the output
        and of the emulator's error.

        `response` is of one input, repeated so many times. Where it hardly varies, they are NaN.
        `least_error` is a variance that the emulator's error has, whatever it claims.
        """
        values = response(1).mean(self.theta.reshape(-1, 1, self.d)).reshape(self.theta.shape[:-1])
        if not np.isfinite(values).all() or values.std() <= 1e-12 * np.abs(values).max():
            return np.full((2, self.d), np.nan), np.full((2, self.d), np.nan), np.zeros(2)
        estimates, (doubt, error) = _indices(values), self._of_emulator(response)
        error = max(error, least_error)
        variance = float(values[:2].var())
        if any(variance < min(times * error, share) for times, share in _ONLY_ERROR):
            estimates[:] = np.nan
        sds = np.sqrt(estimates.var(1, ddof=1) / _SCRAMBLES + doubt)
        return estimates.mean(1).clip(0, 1), sds, np.array([variance, error])

    def _of_emulator(self, response: Callable[[int], Response]) -> tuple[Array | float, float]:
        """The mean squared change in the indices from its mean to its draws, and its variance."""
        theta = self.theta[:, 0, : 2 ** max(3, int(np.log2(_JOINT / (self.d + 2))))]
        mean, error = response(theta[..., 0].size).moments(theta.reshape(1, -1, self.d))
        if error is None:
            return 0.0, 0.0
        variances, vectors = np.linalg.eigh(error[0])
        normals = self.rng.standard_normal((_DRAWS, len(variances))) * np.sqrt(variances.clip(0))
        draws = np.vstack([mean, mean + normals @ vectors.T]).reshape(-1, *theta.shape[:2])
        estimates = _indices(draws.swapaxes(0, 1))
        return ((estimates[:, 1:] - estimates[:, :1]) ** 2).mean(1), float(variances.mean())


def _indices(values: Array) -> Array:
    """(2, s, d), from (d + 2, s, n) values."""
    given = {"f_A": values[0].copy(), "f_B": values[1].copy(), "f_AB": values[2:].copy()}
    found = sobol_indices(func=given, n=values.shape[-1])
    return np.reshape([found.first_order, found.total_order], (2, values.shape[1], -1))
