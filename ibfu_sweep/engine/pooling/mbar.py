"""A pool for any simulator: a few members' exact chains, reweighted to the rest by MBAR.

The multistate Bennett acceptance ratio (Shirts and Chodera 2008) finds the evidences that make the
sampled members' draws consistent with each other.
"""

import time
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from ..draws import Draws
from ..linalg import Array
from ..samplers.chains import Chains, sample
from ..samplers.sampler import Declined
from .hyperprior_set import HyperpriorSet
from .pool import Pool, Pooled, capacity

_MOST_SAMPLED = 20  # members
_LONGER = 3  # a sampled member's ESS over min_ess
_KEPT = 3  # of its draws for each effective one


def mbar_pool(
    priors: HyperpriorSet, rng: np.random.Generator, min_ess: float, max_draws: int, deadline: float
) -> Pooled | Declined:
    """Members are sampled while they cost less than they save.

    None is begun after `deadline`, a time.monotonic().
    """
    closeness, lack = priors.overlaps**4, np.ones(len(priors))
    sampled: list[tuple[int, Chains]] = []
    result: Pooled | Declined = Declined("no member's chains were worth sharing")
    kept, model = _KEPT * _LONGER * min_ess, priors.model
    most = min(_MOST_SAMPLED, capacity(len(model.data), model.parameters) / kept)
    while lack.any() and len(sampled) < most and time.monotonic() < deadline:
        member = int(((closeness @ lack) * (lack > 0)).argmax())
        if (closeness @ lack)[member] < _LONGER:
            break
        chains = sample(priors.models[member], rng, _LONGER * min_ess, max_draws)
        if not chains.converged or not chains.evidence or not np.isfinite(chains.evidence).all():
            break
        sampled.append((member, chains))
        pool = _reweighted(priors, sampled, kept)
        found = pool.assess(np.arange(len(priors)))
        result = Pooled(pool, found, found.passes(min_ess))
        before, lack = lack.sum(), np.where(result.served, 0, (1 - found.ess / min_ess).clip(0.2))
        if before - lack.sum() < 1:
            break
    return result


def _reweighted(priors: HyperpriorSet, sampled: list[tuple[int, Chains]], most: float) -> Pool:
    """Replicate r is chain r of every sampled member, and has its own solution of MBAR."""
    members = [member for member, _ in sampled]
    known = np.array([chains.evidence for _, chains in sampled])
    logs, errors = known[:, 0] - priors.model.log_constant, known[:, 1].clip(0.02)
    parts = []
    for member, chains in sampled:
        draws = chains.draws.pick(np.s_[:, :: max(1, int(chains.draws.y[..., 0].size / most))])
        parts.append(replace(draws, phi=priors.means[member] + priors.sds[member] * draws.phi))
    counts = np.array([part.phi.shape[1] for part in parts])
    draws = Draws.joined(parts, axis=1)

    log_weights, replicates = [], len(draws.phi)
    for phi in draws.phi:
        ratios = priors.log_ratios(phi)
        own = ratios[members] + np.log(counts)[:, None]
        evidences = _mbar(own, counts, logs, errors * np.sqrt(replicates))
        mixture = np.logaddexp.reduce(own - evidences[:, None])
        log_weights.append(ratios - mixture - np.log(replicates))
    replicate = np.repeat(np.arange(replicates), counts.sum())
    return Pool(priors.model, draws.flat(), np.hstack(log_weights), replicate, errors.mean())


def _mbar(ratios: Array, counts: Array, guesses: Array, errors: Array) -> Array:
    """The sampled members' log evidences. Their own estimates fix the level, and bridge gaps."""

    def cost(shift: Array) -> tuple[float, Array]:
        logs = ratios - (guesses + shift)[:, None]
        value = np.logaddexp.reduce(logs).sum() + (counts + 0.5 * shift / errors**2) @ shift
        return value - level, counts - softmax(logs, 0).sum(1) + shift / errors**2

    level = np.logaddexp.reduce(ratios - guesses[:, None]).sum()
    return guesses + minimize(cost, np.zeros_like(guesses), jac=True, method="BFGS").x
