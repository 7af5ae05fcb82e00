"""A pool for any simulator: exact chains under a few hyperpriors, reweighted to all by MBAR.

The multistate Bennett acceptance ratio (Shirts and Chodera 2008) finds the evidences that make the
anchors' draws consistent with each other.
"""

import logging
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..draws import Draws
from ..linalg import Array, diagonal
from ..mcmc.evidence import Evidence
from ..samplers.chains import sample
from .anchors import Anchor, plan
from .hyperprior_set import HyperpriorSet, log_ratios
from .pool import Declined, Pool, Pooled, capacity

_LONGER = 4  # an anchor's ESS over min_ess
_COST = 2.0  # of an anchor, in direct fits
_KEPT = 1.6  # of its draws for each effective one
_MOST_RHAT = 1.1  # of an anchor that stopped short. Each member's own is judged later.
_MARGIN = 1.3  # over what the members lack, since the data make reweighting less efficient
_log = logging.getLogger(__name__)


class _Sampled(NamedTuple):
    anchor: Anchor
    draws: Draws  # (chains, iterations), in the set's phi
    evidence: Evidence


def mbar_pool(
    priors: HyperpriorSet, rng: np.random.Generator, min_ess: float, max_draws: int, deadline: float
) -> Pooled | Declined:
    """Anchors are sampled, in rounds, while they cost less than they save.

    None is begun after `deadline`, a time.monotonic().
    """
    lack, sampled, model = np.ones(len(priors)), list[_Sampled](), priors.model
    result: Pooled | Declined = Declined("no anchor's chains were worth sharing")
    room = int(capacity(len(model.data), model.parameters) / (_KEPT * _LONGER * min_ess))
    while anchors := plan(priors, _MARGIN * lack, _LONGER, _COST, min(room, 4 + len(sampled))):
        count, room = len(sampled), room - len(anchors)
        for anchor in anchors:
            if time.monotonic() < deadline:
                sampled += _sample(priors, anchor, rng, _LONGER * min_ess, max_draws)
        if len(sampled) == count:
            break
        pool = _reweighted(priors, sampled)
        found = pool.assess(np.arange(len(priors)))
        result = Pooled(pool, found, found.passes(min_ess))
        _log.debug(f"a pool serves {result.served.sum()} of its {len(priors)} runs")
        before, lack = lack.sum(), np.where(result.served, 0, (1 - found.ess / min_ess).clip(0.2))
        if before - lack.sum() < len(anchors):
            break
    return result


def _sample(
    priors: HyperpriorSet, anchor: Anchor, rng: np.random.Generator, ess: float, max_draws: int
) -> list[_Sampled]:
    """Nothing, if its chains disagree or give no evidence."""
    chains = sample(anchor.solver(priors), rng, ess, max_draws // 2)
    if chains.rhat_max > _MOST_RHAT or not np.isfinite(chains.evidence or np.nan).all():
        return []
    assert chains.evidence
    count, length = chains.draws.y.shape[:2]
    kept = np.unique(np.linspace(0, length - 1, int(_KEPT * ess / count) + 1).astype(int))
    draws = chains.draws.map(lambda values: values[:, kept])
    draws = replace(draws, phi=anchor.means + anchor.sds * draws.phi)
    return [_Sampled(anchor, draws, chains.evidence)]


def _reweighted(priors: HyperpriorSet, sampled: list[_Sampled]) -> Pool:
    """Replicate r is chain r of every anchor, and has its own solution of MBAR."""
    anchors, parts, known = zip(*sampled, strict=True)
    means, sds = np.swapaxes(anchors, 0, 1)
    logs, errors = np.transpose(known)
    errors = errors.clip(0.02)
    counts = np.array([part.phi.shape[1] for part in parts])
    draws = Draws.joined(parts, axis=1)

    log_weights, replicates = [], len(draws.phi)
    for phi in draws.phi:
        own = log_ratios(means, sds, phi) + np.log(counts)[:, None]
        evidences = _mbar(own, counts, logs, errors * np.sqrt(replicates))
        mixture = np.logaddexp.reduce(own - evidences[:, None])
        log_weights.append(priors.log_ratios(phi) - mixture - np.log(replicates))
    replicate = np.repeat(np.arange(replicates), counts.sum())
    return Pool(priors.model, draws.flat(), np.hstack(log_weights), replicate, errors.mean())


def _mbar(ratios: Array, counts: Array, guesses: Array, errors: Array) -> Array:
    """The anchors' log evidences, by Newton's method on a convex cost.

    Their own estimates fix the level, and bridge gaps.
    """
    shift = np.zeros_like(guesses)
    for _ in range(100):
        shares = softmax(ratios - (guesses + shift)[:, None], 0)
        hessian = -shares @ shares.T
        diagonal(hessian)[...] += shares.sum(1) + errors**-2
        step = np.linalg.solve(hessian, shares.sum(1) - counts - shift / errors**2)
        shift += step / max(1, size := np.abs(step).max())
        if size < 1e-6:
            break
    return guesses + shift
