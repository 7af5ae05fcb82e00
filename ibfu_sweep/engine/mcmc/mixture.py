"""Proposals for phi: mixtures of Student-t distributions, whose tails are safely heavy.

The adaptive one is fitted to weighted points by expectation-maximisation (Cappe et al. 2008).
"""

from functools import cached_property

import numpy as np
from scipy.special import gammaln, softmax

from ..laplace.newton import LaplaceComponent
from ..linalg import Array, chunks, times

# A share of an adaptive mixture's draws is widened, so that a tail which it missed is proposed.
_WIDE_SHARE, _WIDE_SCALE = 0.1, 1.7
_LEAST_WEIGHT = 0.02


class StudentTMixture:
    def __init__(self, weights: Array, means: Array, scales: Array, freedom: int = 8) -> None:
        """With shapes (c,), (c, p) and (c, p, p)."""
        self.freedom = freedom
        self.weights, self.means, self.scales = weights / weights.sum(), means, scales
        self.size, self.roots = means.shape[1], np.linalg.cholesky(scales)
        self._whiteners = np.linalg.inv(self.roots).mT
        self._power = (self.freedom + self.size) / 2
        logs = np.log(self.weights) - 0.5 * np.linalg.slogdet(scales * self.freedom * np.pi)[1]
        self.log_heights = logs + gammaln(self._power) - gammaln(self.freedom / 2)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        component = self.weights.cumsum()[:-1].searchsorted(rng.random(count))
        steps = self._stretch(count, rng)[:, None] * rng.standard_normal((count, self.size))
        return self.means[component] + times(self.roots[component], steps)

    def log_density(self, points: Array) -> Array:
        """For thousands of components: by one product of matrices, and then single precision."""
        rows, columns = np.triu_indices(self.size)
        features = np.c_[points[:, rows] * points[:, columns], points, np.ones(len(points))]
        found, constants = [], self.log_heights.astype(np.float32)
        for some in chunks(len(points), min(2 * len(constants), 6000)):
            terms = np.log((features[some] @ self._coefficients).astype(np.float32))
            terms *= -self._power
            terms += constants
            terms -= (top := terms.max(1, keepdims=True))
            np.exp(np.maximum(terms, -60, out=terms), out=terms)
            found.append(top[:, 0] + np.log(terms.sum(1), dtype=float))
        return np.concatenate(found)

    def _stretch(self, count: int, rng: np.random.Generator) -> Array:
        return np.sqrt(self.freedom / rng.chisquare(self.freedom, count))

    @cached_property
    def _coefficients(self) -> Array:
        """1 + the squared distance over the degrees of freedom, as linear in (phi phi', phi, 1)."""
        precisions = self._whiteners @ self._whiteners.mT
        pulled, (rows, columns) = times(precisions, self.means), np.triu_indices(self.size)
        quadratic = precisions[:, rows, columns] * np.where(rows == columns, 1, 2)
        constant = self.freedom + (pulled * self.means).sum(1)
        return np.vstack([quadratic.T, -2 * pulled.T, constant]) / self.freedom


class AdaptiveMixture(StudentTMixture):
    """Of a few components, none of which may die out."""

    def __init__(self, weights: Array, means: Array, scales: Array) -> None:
        super().__init__(weights / weights.sum() + _LEAST_WEIGHT, means, scales, freedom=10)

    @classmethod
    def of_components(cls, components: list[LaplaceComponent]) -> "AdaptiveMixture":
        """By the roots of their masses, which are rough, so that every mode is tried."""
        rows = [(0.5 * each.log_mass, each.phi, each.covariance) for each in components]
        logs, means, scales = map(np.array, zip(*rows, strict=True))
        return cls(softmax(logs), means, scales)

    def log_density(self, points: Array) -> Array:
        return np.logaddexp.reduce(self._log_components(points))

    def adapted(
        self, points: Array, weights: Array, ess: float, most: int, flattened: Array | None = None
    ) -> "AdaptiveMixture":
        """Refitted, with one more component if the points' `ess` affords it, up to `most`.

        The fit may use `flattened` weights, where a few points would otherwise decide it.
        """
        affordable = min(most, ess / (0.8 * self.size**2 + 30))
        grows = self.size and len(self.weights) + 1 < affordable
        mixture = self._split(points, weights) if grows else self
        if flattened is not None:
            weights, ess = flattened, effective_size(flattened)
        return mixture.refit(points, weights * (ess / weights.sum()))

    def _stretch(self, count: int, rng: np.random.Generator) -> Array:
        stretch = super()._stretch(count, rng)
        return stretch * np.where(rng.random(count) < _WIDE_SHARE, _WIDE_SCALE, 1)

    def _log_components(self, points: Array) -> Array:
        squared = (((points - self.means[:, None]) @ self._whiteners) ** 2).sum(-1) / self.freedom
        narrow = np.log(1 - _WIDE_SHARE) - self._power * np.log1p(squared)
        wide = np.log(_WIDE_SHARE / _WIDE_SCALE**self.size)
        wide -= self._power * np.log1p(squared / _WIDE_SCALE**2)
        return self.log_heights[:, None] + np.logaddexp(narrow, wide)

    def refit(self, points: Array, weights: Array) -> "AdaptiveMixture":
        """Each component is shrunk towards what it was, so that no heavy point can collapse it."""
        inertia, fitted = 2.0 * self.size + 2, self
        for _ in range(1 if len(self.weights) == 1 else 6):
            shares = softmax(fitted._log_components(points), 0) * weights
            mass = shares.sum(1)
            means = (shares @ points + 3 * self.means) / (mass[:, None] + 3)
            centred = points - means[:, None]
            scatter = (centred * shares[..., None]).mT @ centred
            scales = (0.9 * scatter + inertia * self.scales) / (mass[:, None, None] + inertia)
            fitted = AdaptiveMixture(mass, means, scales)
        return fitted

    def _split(self, points: Array, weights: Array) -> "AdaptiveMixture":
        """Cut the heaviest component in two, along the direction in which it is most skewed."""
        c = int(self.weights.argmax())
        shares = softmax(self._log_components(points), 0)[c] * weights
        white = (points - self.means[c]) @ self._whiteners[c]
        skew = (shares * (white**2).sum(1)) @ white
        shift = 0.6 * self.roots[c] @ (skew / (np.linalg.norm(skew) + 1e-300))
        order = np.append(np.arange(len(self.weights)), c)
        halves, means, scales = self.weights[order], self.means[order], self.scales[order]
        halves[[c, -1]] /= 2
        means[[c, -1]] += [shift, -shift]
        scales[[c, -1]] -= np.outer(shift, shift)
        return AdaptiveMixture(halves, means, scales)


def effective_size(weights: Array) -> float:
    """Kish's ESS: how many independent draws weighted ones are as good as."""
    return float(weights.sum() ** 2 / (weights**2).sum())
