"""Multiple importance sampling: every point is weighed against all the sources so far."""

from typing import Protocol

import numpy as np

from ..linalg import Array
from ..mcmc.mixture import log_sum
from .hyperprior_set import Family


class Source(Protocol):
    def log_intensity(self, points: Array) -> Array:
        """The log of its density times the number of its points."""


class Mixed:
    def __init__(self, family: Family) -> None:
        self.family = family
        self.sources: list[Source] = []
        self.phi = np.zeros((0, family.means.shape[1]))
        self.values = np.zeros(0)  # the log density under the central member
        self.intensity = np.zeros(0)
        self._ratios = np.zeros((len(family), 0))

    def __len__(self) -> int:
        return len(self.phi)

    def add(self, source: Source, phi: Array, values: Array, own: Array | None = None) -> None:
        """`own` is the source's log intensity at its points, if that is known already."""
        if len(self):
            self.intensity = np.logaddexp(self.intensity, source.log_intensity(self.phi))
        if len(phi):
            own = source.log_intensity(phi) if own is None else own
            others = [each.log_intensity(phi) for each in self.sources]
            self.intensity = np.append(self.intensity, log_sum(np.array([own, *others])))
        self.sources.append(source)
        self.phi, self.values = np.concatenate([self.phi, phi]), np.append(self.values, values)
        self._ratios = np.hstack([self._ratios, self.family.log_ratios(phi)])

    def log_intensity(self, points: Array) -> Array:
        return log_sum(np.array([each.log_intensity(points) for each in self.sources]))

    def log_weights(self) -> Array:
        """(j, n). Their exponentials sum to each member's evidence."""
        return self._ratios + (self.values - self.intensity)


def normalised(log_weights: Array) -> tuple[Array, Array]:
    """Each row's weights, and the log of what they summed to."""
    top = log_weights.max(1, keepdims=True)
    weights = log_weights - top
    weights = np.exp(weights.clip(-60, out=weights), dtype=np.float32).astype(float)
    total = weights.sum(1, keepdims=True)
    weights /= total
    return weights, (top + np.log(total))[:, 0]
