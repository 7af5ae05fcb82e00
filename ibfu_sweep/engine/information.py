"""The experiments whose results would say most about some quantities (Lindley 1956).

The expected gain is the mutual information between them. Taken as normal, that is half the log of
the results' variance over what a regression on the quantities leaves of it. A batch is chosen
greedily, each member given the results of those before it, so that the gains add up to the batch's.
"""

from collections.abc import Sequence

import numpy as np

from .linalg import Array, Mask

_COMPONENTS, _SLIGHT = 40, 1e-4  # of one set of quantities: the most, and the least relative size


def most_informative(
    quantities: Sequence[Array], signal: Array, noise: Array, usable: Mask, count: int
) -> tuple[list[int], list[float]]:
    """The candidates, and what each adds in nats.

    Each set of `quantities` is (n, any) draws. `signal` is (n, candidates, outputs), and `noise`
    each result's variance.
    """
    signal = signal - signal.mean(0)
    basis = _components(np.hstack([_components(each) for each in quantities]), most=None)
    left = signal - np.tensordot(basis, np.tensordot(basis.T, signal, 1), 1)
    before = _Results(signal / np.sqrt(len(signal) - 1), noise)
    after = _Results(left / np.sqrt(len(signal) - 1 - basis.shape[1]), noise)
    chosen, gains, usable = [], [], usable.copy()
    for _ in range(count):
        each = np.where(usable, (before.entropies() - after.entropies()).clip(0), -1)
        chosen.append(best := int(each.argmax()))
        gains.append(float(each[best]))
        usable[best] = False
        before.observe(best)
        after.observe(best)
    return chosen, gains


class _Results:
    """The candidates' covariance is F' F, plus the noise."""

    def __init__(self, factor: Array, noise: Array) -> None:
        self.factor, self.noise = factor, noise

    def entropies(self) -> Array:
        """Less a constant."""
        own = np.einsum("nci,ncj->cij", self.factor, self.factor)
        return 0.5 * np.linalg.slogdet(own + self.noise[..., None] * np.eye(own.shape[1]))[1]

    def observe(self, candidate: int) -> None:
        """Potter's square-root update, for each of its outputs."""
        for output, noise in enumerate(self.noise[candidate]):
            column = self.factor[:, candidate, output].copy()
            total = column @ column + noise
            step = column / (total + np.sqrt(total * noise))
            self.factor -= np.multiply.outer(step, np.tensordot(column, self.factor, 1))


def _components(draws: Array, most: int | None = _COMPONENTS) -> Array:
    """Orthonormal columns: the leading principal components of those that vary."""
    draws = draws[:, np.ptp(draws, axis=0) > 0]
    left, sizes, _ = np.linalg.svd((draws - draws.mean(0)) / draws.std(0), full_matrices=False)
    return left[:, sizes > _SLIGHT * sizes.max(initial=0)][:, :most]
