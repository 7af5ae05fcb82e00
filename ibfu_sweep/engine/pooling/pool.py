"""A pool of weighted draws."""

import copy
from typing import NamedTuple

import numpy as np

from ..assessment import Assessment, assess_fields
from ..draws import Draws
from ..linalg import Array, Indices, Mask
from ..model import Model
from .multiple_importance import normalised

_MOST_BYTES = 300e6  # of a pool's draws. Summarising them takes as much again, twice over.


def capacity(inputs: int, parameters: int) -> int:
    """The most draws that a pool may hold. With few inputs, its weights take the room."""
    return int(_MOST_BYTES / 8 / max(inputs * (2 * parameters + 6), 600))


class Pool:
    def __init__(
        self,
        model: Model,
        draws: Draws,
        logs: Array,
        chain: Indices | None = None,
        error: float = 0,
    ) -> None:
        """n draws, and (j, n) `logs` of weights that sum to each hyperprior's evidence.

        Draws that are not independent have a `chain`, numbered from 0, and may share an `error` in
        every log evidence.
        """
        self.model, self.draws, self.chain, self.error = model, draws, chain, error
        self.weights, self.log_evidence = normalised(logs)

    @property
    def evidence_error(self) -> Array:
        if self.chain is None:
            return np.sqrt((self.weights**2).sum(1))
        shares = np.array([np.bincount(self.chain, row) for row in self.weights])
        return np.hypot(shares.std(1, ddof=1) * np.sqrt(shares.shape[1]), self.error)

    def of(self, members: Indices) -> "Pool":
        """With only their weights."""
        other = copy.copy(self)
        other.weights, other.log_evidence = self.weights[members], self.log_evidence[members]
        return other

    def assess(self, which: Indices | slice = slice(None), inputs: int | None = None) -> Assessment:
        """The first `inputs` alone give a quicker guide."""
        return assess_fields(self.model, self.draws, self.weights[which], self.chain, inputs)


class Declined(NamedTuple):
    """Why a kind of pool does not suit a problem. The user sees it, in the column `declined`."""

    reason: str


class Pooled(NamedTuple):
    pool: Pool
    assessment: Assessment
    served: Mask  # the members for which it is as good as a direct fit, converged or not
