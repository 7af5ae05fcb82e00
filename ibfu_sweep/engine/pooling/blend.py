"""A proposal made of thousands of Student-t distributions."""

import numpy as np
from scipy.special import gammaln

from ..linalg import Array, transposed_times

_FREEDOM = 8
_POINTS_AT_ONCE = 256


class Blend:
    """Component c is expected to give `counts[c]` of the draws."""

    def __init__(self, counts: Array, means: Array, informations: Array) -> None:
        self.counts, self.means, self.size = counts, means, means.shape[1]
        self.total = max(1, round(counts.sum()))
        roots = np.linalg.cholesky(informations)
        self._inverse_roots = np.linalg.inv(roots)
        self._power = (_FREEDOM + self.size) / 2
        logs = np.log(counts * self.total / counts.sum()) + np.linalg.slogdet(roots)[1]
        logs += gammaln(self._power) - gammaln(_FREEDOM / 2)
        self._logs = logs - 0.5 * self.size * np.log(_FREEDOM * np.pi)
        # 1 + the squared distance over the degrees of freedom, as linear in (phi phi', phi, 1).
        pulled = transposed_times(informations, means)
        constant = _FREEDOM + (pulled * means).sum(1, keepdims=True)
        flat = informations.reshape(len(means), -1)
        self._coefficients = np.hstack([flat, -2 * pulled, constant]).T / _FREEDOM

    def draw(self, rng: np.random.Generator) -> Array:
        component = rng.choice(len(self.counts), self.total, p=self.counts / self.counts.sum())
        steps = rng.standard_normal((self.total, self.size))
        steps *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (self.total, 1)))
        return self.means[component] + transposed_times(self._inverse_roots[component], steps)

    def log_intensity(self, points: Array) -> Array:
        """The log of the density times the number of draws."""
        found, logs = [], self._logs.astype(np.float32)
        for i in range(0, len(points), _POINTS_AT_ONCE):
            some = points[i : i + _POINTS_AT_ONCE]
            pairs = (some[:, :, None] * some[:, None]).reshape(len(some), -1)
            bases = np.hstack([pairs, some, np.ones((len(some), 1))]) @ self._coefficients
            terms = logs - np.float32(self._power) * np.log(bases.astype(np.float32))
            top = terms.max(1, keepdims=True)
            found.append(top[:, 0] + np.log(np.exp((terms - top).clip(-60)).sum(1), dtype=float))
        return np.concatenate(found)
