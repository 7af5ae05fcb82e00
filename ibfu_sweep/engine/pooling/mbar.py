"""A pool for any simulator: the exact chains of a few members, reweighted to the rest by MBAR.

MBAR (Shirts and Chodera 2008) finds the evidences that make the anchors' draws consistent.
"""

import time

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from ..linalg import Array, Mask
from ..mcmc.mixture import log_sum
from ..mcmc.trace import Draws
from ..samplers.sampler import Chains, sample
from .assessment import Assessment
from .hyperprior_set import Family
from .pool import Pool, capacity

_MOST_ANCHORS = 20
_LONGER = 3  # an anchor's ESS over min_ess
_KEPT = 3  # of an anchor's draws for each effective one


def anchored_pool(
    family: Family, rng: np.random.Generator, min_ess: float, max_draws: int, deadline: float
) -> tuple[Pool, Assessment, Mask] | None:
    """With the members that it serves. Anchors are added while they cost less than they save.

    None is begun after `deadline`, a time.monotonic().
    """
    closeness, lack = family.overlaps**4, np.ones(len(family))
    anchors: list[tuple[int, Chains]] = []
    result = None
    kept, model = _KEPT * _LONGER * min_ess, family.model
    most = min(_MOST_ANCHORS, capacity(len(model.sites), model.parameters) / kept)
    while lack.any() and len(anchors) < most and time.monotonic() < deadline:
        member = int(((closeness @ lack) * (lack > 0)).argmax())
        if (closeness @ lack)[member] < _LONGER:
            break
        chains = sample(family.models[member], rng, _LONGER * min_ess, max_draws)
        if not chains.converged or not chains.evidence or not np.isfinite(chains.evidence).all():
            break
        anchors.append((member, chains))
        pool = _pooled(family, anchors, kept)
        found = pool.assess(np.arange(len(family)))
        result = pool, found, found.passes(min_ess)
        before, lack = lack.sum(), np.where(result[2], 0, (1 - found.ess / min_ess).clip(0.2))
        if before - lack.sum() < 1:
            break
    return result


def _pooled(family: Family, anchors: list[tuple[int, Chains]], most: float) -> Pool:
    """Replicate r is chain r of every anchor, and has its own solution of MBAR."""
    members = [member for member, _ in anchors]
    known = np.array([chains.evidence for _, chains in anchors])
    logs, errors = known[:, 0] - family.model.log_constant, known[:, 1].clip(0.02)
    parts = []
    for member, chains in anchors:
        stride = max(1, int(chains.draws.y[..., 0].size / most))
        draws = Draws(*(column[:, ::stride] for column in chains.draws))
        parts.append(draws._replace(phi=family.means[member] + family.sds[member] * draws.phi))
    counts = np.array([part.phi.shape[1] for part in parts])
    draws = Draws(*(np.concatenate(column, axis=1) for column in zip(*parts, strict=True)))

    log_weights, replicates = [], len(draws.phi)
    for phi in draws.phi:
        ratios = family.log_ratios(phi)
        own = ratios[members] + np.log(counts)[:, None]
        evidences = _mbar(own, counts, logs, errors * np.sqrt(replicates))
        log_weights.append(ratios - log_sum(own - evidences[:, None]) - np.log(replicates))
    replicate = np.repeat(np.arange(replicates), counts.sum())
    return Pool(family.model, draws.pooled(), np.hstack(log_weights), replicate, errors.mean())


def _mbar(ratios: Array, counts: Array, guesses: Array, errors: Array) -> Array:
    """The anchors' log evidences. Their own estimates fix the level, and bridge any gaps."""

    def cost(shift: Array) -> tuple[float, Array]:
        logs = ratios - (guesses + shift)[:, None]
        value = log_sum(logs).sum() + counts @ shift + 0.5 * ((shift / errors) ** 2).sum()
        return value - level, counts - softmax(logs, 0).sum(1) + shift / errors**2

    level = log_sum(ratios - guesses[:, None]).sum()
    return guesses + minimize(cost, np.zeros_like(guesses), jac=True, method="BFGS").x
