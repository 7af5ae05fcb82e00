"""A mixture of Student-t distributions, as a proposal for phi."""

import numpy as np
from scipy.special import gammaln

from ..laplace.modes import Mode
from ..linalg import Array

_FREEDOM = 10
# A share of the draws comes from a widened copy of each component, so that a tail which the fit
# has missed is still proposed.
_WIDE_SHARE, _WIDE_SCALE = 0.1, 1.7
_LEAST_WEIGHT = 0.02


def log_sum(logs: Array) -> Array:
    """log(sum(exp(logs))) over the first axis."""
    top = logs.max(0)
    return top + np.log(np.exp(logs - top).sum(0))


class Mixture:
    def __init__(self, weights: Array, means: Array, scales: Array) -> None:
        """With shapes (c,), (c, p) and (c, p, p)."""
        weights = weights / weights.sum() + _LEAST_WEIGHT
        self.weights = weights / weights.sum()
        self.means = means
        self.scales = scales
        self.size = means.shape[1]
        self.roots = np.linalg.cholesky(scales)
        self._whiteners = np.linalg.inv(self.roots).swapaxes(1, 2)
        self._log_constants = (
            np.log(self.weights)
            - 0.5 * np.linalg.slogdet(scales * _FREEDOM * np.pi)[1]
            + gammaln((_FREEDOM + self.size) / 2)
            - gammaln(_FREEDOM / 2)
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        component = self.weights.cumsum()[:-1].searchsorted(rng.random(count))
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, count))
        stretch[rng.random(count) < _WIDE_SHARE] *= _WIDE_SCALE
        steps = stretch[:, None] * rng.standard_normal((count, self.size))
        return self.means[component] + np.einsum("nij,nj->ni", self.roots[component], steps)

    def log_density(self, points: Array) -> Array:
        return log_sum(self._log_components(points))

    def _log_components(self, points: Array) -> Array:
        squared = (((points - self.means[:, None]) @ self._whiteners) ** 2).sum(-1) / _FREEDOM
        power = -(_FREEDOM + self.size) / 2
        core = np.log(1 - _WIDE_SHARE) + power * np.log1p(squared)
        wide = np.log(_WIDE_SHARE / _WIDE_SCALE**self.size)
        return self._log_constants[:, None] + np.logaddexp(
            core, wide + power * np.log1p(squared / _WIDE_SCALE**2)
        )

    def refit(self, points: Array, weights: Array, worth: float) -> "Mixture":
        """Expectation-maximisation on weighted points that are `worth` so many independent draws.

        Each component is shrunk towards what it was, so that a few heavy points cannot collapse it.
        """
        weights = weights * (worth / weights.sum())
        inertia = 2.0 * self.size + 2
        fitted = self
        for _ in range(1 if len(self.weights) == 1 else 6):
            logs = fitted._log_components(points)
            shares = np.exp(logs - log_sum(logs)) * weights
            mass = shares.sum(1)
            means = (shares @ points + 3 * self.means) / (mass[:, None] + 3)
            centred = points - means[:, None]
            scatter = (centred * shares[..., None]).swapaxes(1, 2) @ centred
            scales = (0.9 * scatter + inertia * self.scales) / (mass[:, None, None] + inertia)
            fitted = Mixture(mass, means, scales)
        return fitted

    def split(self, points: Array, weights: Array) -> "Mixture":
        """Cut the heaviest component in two, along the direction in which it is most skewed."""
        logs = self._log_components(points)
        c = int(self.weights.argmax())
        shares = np.exp(logs[c] - log_sum(logs)) * weights
        white = (points - self.means[c]) @ self._whiteners[c]
        skew = (shares * (white**2).sum(1)) @ white
        shift = 0.6 * self.roots[c] @ (skew / (np.linalg.norm(skew) + 1e-300))
        order = np.append(np.arange(len(self.weights)), c)
        halves, means, scales = self.weights[order], self.means[order], self.scales[order]
        halves[[c, -1]] /= 2
        means[[c, -1]] += [shift, -shift]
        scales[[c, -1]] -= np.outer(shift, shift)
        return Mixture(halves, means, scales)

    @classmethod
    def of_modes(cls, modes: list[Mode]) -> "Mixture":
        log_masses = np.array([mode.log_mass for mode in modes])
        # Flattened, since Laplace's masses are rough and every mode must be tried.
        return cls(
            np.exp(0.5 * (log_masses - log_masses.max())),
            np.array([mode.phi for mode in modes]),
            np.array([mode.covariance for mode in modes]),
        )
