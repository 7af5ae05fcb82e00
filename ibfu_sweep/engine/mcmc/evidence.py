"""The evidence p(y), with which hyperpriors and models are compared.

Where importance sampling cannot give it, bridge sampling does (Meng and Wong 1996).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ..linalg import Array

_GROUPS = 8


class Evidence(NamedTuple):
    log: float
    error: float  # the Monte Carlo standard error of `log`


def bridge(posterior: Array, proposal: Array) -> Evidence:
    """Meng and Wong's estimate, from log(target / proposal) at draws of each: (draws, chains)."""
    groups = min(_GROUPS, posterior.shape[1])
    others = [np.arange(posterior.shape[1]) % groups != group for group in range(groups)]
    jackknife = np.array([log_bridge(posterior[:, kept], proposal[:, kept]) for kept in others])
    return Evidence(log_bridge(posterior, proposal), float(jackknife.std() * np.sqrt(groups - 1)))


def log_bridge(posterior: Array, proposal: Array) -> float:
    """Without its error. It is NaN if either set of draws tells nothing."""
    odds, finite = np.log(posterior.size / proposal.size), posterior[np.isfinite(posterior)]
    if not finite.size or not np.isfinite(proposal).any():
        return np.nan

    def imbalance(log: float) -> float:
        return expit(proposal + odds - log).sum() - expit(log - odds - finite).sum()

    ends = np.concatenate([finite, [proposal.max()]])
    return float(brentq(imbalance, ends.min() - 50, ends.max() + 50))
