"""Points for many hyperpriors, by adaptive multiple importance sampling (Cornuet et al. 2012).

Every point is weighed against all the proposals so far. Each new proposal is aimed at the members
that the points serve worst.
"""

from typing import Protocol

import numpy as np
from scipy.special import softmax

from ..assessment import Assessment
from ..linalg import Array
from ..mcmc.mixture import StudentTMixture
from .continuation import Components
from .hyperprior_set import HyperpriorSet

_MARGIN = 1.15  # over the ESS wanted, that a new proposal aims for
Parts = list[tuple[float, Array, Array]]  # of a mixture: a count of draws, a mean and a scale


class Source(Protocol):
    def log_intensity(self, points: Array) -> Array:
        """The log of its density times the number of its points."""


class MixtureSource:
    def __init__(self, parts: Parts) -> None:
        counts, means, scales = map(np.array, zip(*parts, strict=True))
        self.mixture, self.count = StudentTMixture(counts, means, scales), round(counts.sum()) or 1

    def draw(self, rng: np.random.Generator) -> Array:
        return self.mixture.draw(self.count, rng)

    def log_intensity(self, points: Array) -> Array:
        return np.log(self.count) + self.mixture.log_density(points)


class MultipleImportanceSample:
    def __init__(self, priors: HyperpriorSet) -> None:
        self.priors = priors
        self.sources: list[Source] = []
        self.phi = np.zeros((0, priors.means.shape[1]))
        self.intensity = np.zeros(0)  # the log of all the sources', at each point
        self._densities = np.zeros((len(priors), 0))  # each member's log posterior there

    def add(self, source: Source, phi: Array, values: Array, own: Array | None = None) -> None:
        """With the central member's log posterior, and the source's `own` intensity if known."""
        if len(self.phi):
            self.intensity = np.logaddexp(self.intensity, source.log_intensity(self.phi))
        if len(phi):
            own = source.log_intensity(phi) if own is None else own
            self.intensity = np.append(self.intensity, np.logaddexp(own, self.log_intensity(phi)))
        self.sources.append(source)
        self.phi = np.concatenate([self.phi, phi])
        self._densities = np.hstack([self._densities, self.priors.log_ratios(phi) + values])

    def log_intensity(self, points: Array) -> Array:
        return np.logaddexp.reduce([each.log_intensity(points) for each in self.sources])

    def log_weights(self) -> Array:
        """(j, n). Their exponentials sum to each member's evidence."""
        return self._densities - self.intensity


def around(components: Components, count: float) -> Parts:
    """By the roots of their masses, since a minor mode can carry much of a variance."""
    shares = softmax([0.5 * each.log_mass for each in components]) if components else []
    return [(count * s, c.phi, c.covariance) for s, c in zip(shares, components, strict=True)]


def adapt_proposal(
    phi: Array, weights: Array, found: Assessment, components: list[Components], ess: float
) -> tuple[MixtureSource, Array]:
    """For members that lack `ess`, with how many of its draws each has asked for.

    They come from its modes, from its posterior so far, and from around its most influential draw.
    """
    roots, size = np.sqrt(weights, dtype=np.float32), phi.shape[1]
    sharing = ((roots @ roots.T) ** 2).sum(1)  # members that overlap share the cost
    counts = 1.5 * (_MARGIN * ess - found.ess).clip(0.1 * ess) / sharing
    means, sizes, parts = weights @ phi, 1 / (weights**2).sum(1), []
    seconds = weights @ (phi[:, :, None] * phi[:, None]).reshape(len(phi), -1)
    for j, (mean, count, own) in enumerate(zip(means, counts, components, strict=True)):
        scatter = seconds[j].reshape(size, size) - np.outer(mean, mean)
        usual = own[0].covariance if own else np.eye(size)
        scale = (sizes[j] * scatter + 20 * usual) / (sizes[j] + 20)
        parts += [(0.4 * count, mean, scale), *around(own, 0.25 * count)]
        parts.append((0.35 * count, phi[found.influential[j]], scale / 1.5))
    return MixtureSource(parts), counts


def normalised(log_weights: Array) -> tuple[Array, Array]:
    """Each row's weights, and the log of what they summed to."""
    top = log_weights.max(1, keepdims=True)
    weights = log_weights - top
    weights = np.exp(weights.clip(-60, out=weights), dtype=np.float32).astype(float)
    total = weights.sum(1, keepdims=True)
    weights /= total
    return weights, (top + np.log(total))[:, 0]
