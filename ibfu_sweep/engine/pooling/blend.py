"""A proposal made of thousands of Student-t distributions."""

import numpy as np
from scipy.special import gammaln

from ..linalg import Array, transposed_times

_FREEDOM = 8
_ENTRIES_AT_ONCE = 100_000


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
        self._pairs = rows, columns = np.triu_indices(self.size)
        flat = informations[:, rows, columns] * np.where(rows == columns, 1, 2)
        self._coefficients = np.vstack([flat.T, -2 * pulled.T, constant.T]) / _FREEDOM

    def draw(self, rng: np.random.Generator) -> Array:
        component = rng.choice(len(self.counts), self.total, p=self.counts / self.counts.sum())
        steps = rng.standard_normal((self.total, self.size))
        steps *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (self.total, 1)))
        return self.means[component] + transposed_times(self._inverse_roots[component], steps)

    def log_intensity(self, points: Array) -> Array:
        """The log of the density times the number of draws."""
        found, logs, (rows, columns) = [], self._logs.astype(np.float32), self._pairs
        features = np.hstack(
            [points[:, rows] * points[:, columns], points, np.ones((len(points), 1))]
        )
        step = max(32, _ENTRIES_AT_ONCE // len(logs))
        for i in range(0, len(points), step):
            terms = np.log((features[i : i + step] @ self._coefficients).astype(np.float32))
            terms *= -self._power
            terms += logs
            top = terms.max(1, keepdims=True)
            terms -= top
            np.exp(np.maximum(terms, -60, out=terms), out=terms)
            found.append(top[:, 0] + np.log(terms.sum(1), dtype=float))
        return np.concatenate(found)
