"""Where to draw next, for the members that a pool serves poorly."""

import numpy as np

from ..linalg import Array, Indices
from .blend import Blend
from .continuation import Summit

_MARGIN = 1.15  # over the ESS wanted, that a top-up aims for
_Components = list[tuple[float, Array, Array]]  # the expected count, the mean and the information


def from_homes(homes: list[list[Summit]], counts: Array) -> Blend:
    """So many draws from each member's modes and ridges."""
    return _blend([c for each, n in zip(homes, counts, strict=True) for c in _shared(each, n)])


def top_up_counts(weights: Array, ess: Array, wanted: float) -> Array:
    """For weak members. Those that overlap share the cost."""
    roots = np.sqrt(weights, dtype=np.float32)
    lack = (_MARGIN * wanted - ess).clip(0.1 * wanted)
    return 1.5 * lack / ((roots @ roots.T) ** 2).sum(1)


def top_up(
    phi: Array, weights: Array, homes: list[list[Summit]], influential: Indices, counts: Array
) -> Blend:
    """From each weak member's modes, from its posterior so far, and from around its worst draw."""
    size, components = phi.shape[1], []
    means, worths = weights @ phi, 1 / (weights**2).sum(1)
    seconds = (weights @ (phi[:, :, None] * phi[:, None]).reshape(len(phi), -1)).reshape(
        -1, size, size
    )
    for j, (mean, worth, count) in enumerate(zip(means, worths, counts, strict=True)):
        scatter = seconds[j] - np.outer(mean, mean)
        usual = np.linalg.inv(homes[j][0].information) if homes[j] else np.eye(size)
        information = np.linalg.inv((worth * scatter + 20 * usual) / (worth + 20))
        components.append((0.4 * count, mean, information))
        components.append((0.35 * count, phi[influential[j]], 1.5 * information))
        components += _shared(homes[j], 0.25 * count)
    return _blend(components)


def _shared(summits: list[Summit], count: float) -> _Components:
    """By the roots of their masses, since a minor mode can carry much of a variance."""
    if not summits:
        return []
    masses = np.array([each.log_mass for each in summits])
    shares = np.exp(0.5 * (masses - masses.max()))
    counts = count * shares / shares.sum()
    return [(n, each.phi, each.information) for n, each in zip(counts, summits, strict=True)]


def _blend(components: _Components) -> Blend:
    return Blend(*(np.array(column) for column in zip(*components, strict=True)))
