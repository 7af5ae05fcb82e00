"""A pool of weighted draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Array, Indices
from ..mcmc.trace import Draws, reported
from ..model import Model
from .assessment import Assessment, assess
from .multiple_importance import normalised

_MOST_BYTES = 300e6  # of a pool's draws. Summarising them takes as much again, twice over.


def capacity(sites: int, parameters: int) -> int:
    """The most draws that a pool may hold. With few sites, its weights take the room."""
    return int(_MOST_BYTES / 8 / max(sites * (2 * parameters + 6), 600))


@dataclass(frozen=True)
class Pool:
    model: Model
    draws: Draws  # n of them
    log_weights: Array  # (j, n), whose exponentials sum to each evidence
    chain: Indices | None = None  # (n,), from 0. None if the draws are independent.
    anchor_error: float = 0.0  # in every log evidence, and common to the chains

    @cached_property
    def _normalised(self) -> tuple[Array, Array]:
        return normalised(self.log_weights)

    @property
    def weights(self) -> Array:
        return self._normalised[0]

    @property
    def log_evidence(self) -> Array:
        return self._normalised[1] + self.model.log_constant

    @property
    def evidence_error(self) -> Array:
        if self.chain is None:
            return np.sqrt((self.weights**2).sum(1))
        shares = np.array([np.bincount(self.chain, row) for row in self.weights])
        return np.hypot(shares.std(1, ddof=1) * np.sqrt(shares.shape[1]), self.anchor_error)

    def assess(self, which: Indices, sites: int | None = None) -> Assessment:
        """The first `sites` alone give a quicker guide."""
        return assess(self.weights[which], reported(self.model, self.draws, sites), self.chain)

    def sd_error(self, whole: Assessment) -> Array:
        """For each hyperprior, the worst field's RMS over the observations."""
        counts, size = self.model.sites.counts, self.draws.phi.shape[1]
        errors = whole.sd_errors[:, size:].reshape(len(whole.ess), -1, len(counts))
        return np.sqrt(np.average(errors**2, -1, counts).max(1))


def sd_error(model: Model, chains: Draws) -> float:
    """That of a direct fit, whose chains are a pool with even weights."""
    count, length = chains.y.shape[:2]
    chain = np.repeat(np.arange(count), length)
    pool = Pool(model, chains.pooled(), np.zeros((1, len(chain))), chain)
    with np.errstate(all="ignore"):
        return float(pool.sd_error(pool.assess(np.array([0])))[0])
