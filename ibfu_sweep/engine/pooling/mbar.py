"""A pool for any simulator: exact chains under some anchors, reweighted to every member by MBAR.

The multistate Bennett acceptance ratio (Shirts and Chodera 2008) finds the evidences that make the
anchors' draws consistent with each other. Anchors are sampled one at a time, each for the members
that those before it left short.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..assessment import Assessment
from ..draws import Draws
from ..laplace.modes import find_modes
from ..linalg import Array, Mask, diagonal
from ..mcmc.evidence import Evidence
from ..samplers.chains import sample_until
from ..samplers.goal import Reached, as_one_pool
from ..samplers.sampler import Start, usual_chains
from ..tuning import TUNING
from .anchors import Anchor, Mixture, allot
from .continuation import follow
from .hyperprior_set import HyperpriorSet
from .pool import Pool, Pooled, capacity

_MARGIN = 1.03  # over what a member needs, since the last judgement is by a better evidence
_LEAST_LACK = 0.25  # of min_ess, that is sought for a member that is not yet served
_KEPT, _LEAST_KEPT = 5, 8000  # of an anchor's draws: for each independent one needed, and in all
_SLOW = 60  # of a member's own draws for each effective one
_QUICK_POINTS = 30  # up to which an anchor may make max_draws. Beyond, each draw costs more.
# A member that has this many times its need ends the anchor, so that the next is aimed better:
_AMPLE_MEDIAN, _AMPLE_BEST = 2, 5
_LEAST_ERROR = 0.02  # of an anchor's log evidence


class Sampled(NamedTuple):
    """An anchor's draws. Their phi is the logs themselves, so that any set can take them."""

    anchor: Anchor
    draws: Draws  # (replicates, any)
    steps: int  # the draws that were made, before thinning
    evidence: Evidence


class Standing(NamedTuple):
    """How far the anchors have brought each member."""

    sampled: Sequence[Sampled]
    pool: Pool
    assessment: Assessment
    progress: Array  # 1 once it has converged with steady sds
    spent: Array  # the draws made for it, counting another member's by what they are worth to it

    @property
    def slowness(self) -> Array:
        """Each member's own draws for its progress, over the least of any."""
        draws = self.spent / self.progress.clip(0.02)
        return draws / draws.min()

    def pooled(self, max_draws: int) -> Pooled:
        """A member is done with, converged or not, once it has had the draws of a direct fit."""
        return Pooled(self.pool, self.assessment, (self.progress >= 1) | (self.spent >= max_draws))


def stand(priors: HyperpriorSet, sampled: Sequence[Sampled], min_ess: float) -> Standing:
    pool = _reweighted(priors, sampled)
    ends = np.cumsum([0, *(each.draws.phi.shape[1] for each in sampled)])
    by_anchor = (pool.weights**2).reshape(len(priors), -1, ends[-1]).sum(1)
    # A kept draw stands for several, and Kish's count of those says how many were the member's own.
    thinning = [each.steps / each.draws.phi[..., 0].size for each in sampled]
    spent = 1 / (np.add.reduceat(by_anchor, ends[:-1], 1) / thinning).sum(1)
    found = pool.assess()
    return Standing(sampled, pool, found, _progress(found, min_ess), spent)


def extend(
    priors: HyperpriorSet,
    before: Standing | None,
    rng: np.random.Generator,
    min_ess: float,
    max_draws: int,
    stage: int,
) -> Standing | None:
    """With one more anchor. None if its chains give no evidence.

    `stage` counts the anchors made for these members. The first are short, since they rest on
    guesses at the evidences. None is longer than a direct fit may be, which bounds what an
    interruption loses.
    """
    model, goal = priors.model, _Service(priors, before, rng, min_ess)
    # Twice the chains make each draw cheaper, but members that mix slowly need long ones.
    slow = before and np.median(before.spent / before.assessment.ess.clip(1)) > _SLOW
    chains = goal.replicates // (2 if slow else 1)
    start = Start(priors.solver.under(Mixture(model.hyperprior, goal.anchor)), rng, chains=chains)
    length = min(2.0 ** (stage - 2), 1) * min(1, _QUICK_POINTS / len(model.data))
    cap = max(length * max_draws, min(max_draws, 2 * TUNING.least_iterations * goal.replicates))
    made = sample_until(goal, start, int(cap))
    if not made.evidence or not np.isfinite(made.evidence).all():
        return None
    return goal.standing(made.draws, made.steps, made.evidence)


class _Service:
    """An anchor for what the members lack, and the `Goal` that its chains make that up."""

    def __init__(
        self,
        priors: HyperpriorSet,
        before: Standing | None,
        rng: np.random.Generator,
        min_ess: float,
    ) -> None:
        self.priors, self.min_ess, model = priors, min_ess, priors.model
        self.known = before.sampled if before else []
        self.had = before.progress.clip(max=1) if before else np.zeros(len(priors))
        evidences = before.pool.log_evidence if before else _laplace(priors, rng)
        lack = (1 - self.had).clip(_LEAST_LACK)
        visits, independent = allot(priors, lack * (np.sqrt(before.slowness) if before else 1))
        self.anchor = Anchor.of(priors, visits, evidences)
        self.guess = Evidence(np.logaddexp.reduce(self.anchor.log_shares + evidences), 1.0)
        self.replicates = 2 * usual_chains(model)
        self.first_draws = TUNING.first_margin * independent * min_ess
        most = capacity(len(model.data), model.parameters) / 3
        self._room = max(min(_KEPT * independent * min_ess, most), _LEAST_KEPT)

    def room(self, chains: int) -> int:
        return int(self._room / chains)

    def standing(self, draws: Draws, steps: int, evidence: Evidence) -> Standing:
        """Half of a long chain counts as a replicate."""
        (count, length), base = draws.y.shape[:2], self.priors.model.hyperprior
        shape = self.replicates, (even := length // 2 * 2) * count // self.replicates
        draws = draws.map(lambda values: values[:, -even:].reshape(*shape, *values.shape[2:]))
        draws = replace(draws, phi=base.centre[base.free] + base.free_spread * draws.phi)
        sampled = [*self.known, Sampled(self.anchor, draws, steps, evidence)]
        return stand(self.priors, sampled, self.min_ess)

    def judge(self, draws: Draws, steps: int) -> Reached:
        progress = self.standing(draws, steps, self.guess).progress / _MARGIN
        # The share of its lack that each has made up, which is roughly in proportion to the draws.
        met = np.where(progress < 1, (progress - self.had) / (1 - self.had + 1e-9), progress)
        met = np.maximum(met, progress / 2)
        share = max(met.min(), np.median(met) / _AMPLE_MEDIAN, met.max() / _AMPLE_BEST)
        own = as_one_pool(self.priors.model, draws)
        words = f"{progress.clip(max=1).mean():.0%} of what a pool needs"
        return Reached(bool(share >= 1), float(share), own.ess[0], own.rhat[0], words)


def _progress(found: Assessment, min_ess: float) -> Array:
    share = found.ess / min_ess
    share = np.minimum(
        share, np.maximum(found.steadiness(min_ess), share / TUNING.pooled_steadying)
    )
    agreed: Mask = found.rhat <= TUNING.max_rhat
    return np.nan_to_num(np.where(agreed, share, share.clip(max=1 - _LEAST_LACK)))


def _laplace(priors: HyperpriorSet, rng: np.random.Generator) -> Array:
    """Each member's log evidence, roughly, from the central one's modes."""
    modes = find_modes(priors.solver, rng)
    known = [priors.restated(each, priors.central) for each in modes]
    found = follow(priors, priors.solver.tangent(modes[0].kappa[None]), known)
    logs = np.array([np.logaddexp.reduce([each.log_mass for each in own]) for own in found])
    return np.where(np.isfinite(logs), logs, modes[0].log_mass)


def _reweighted(priors: HyperpriorSet, sampled: Sequence[Sampled]) -> Pool:
    """Replicate r is chain r of every anchor, and has its own solution of MBAR.

    An anchor counts by the draws that it made, however few of them were kept.
    """
    anchors, parts, steps, known = zip(*sampled, strict=True)
    base, (logs, errors) = priors.model.hyperprior, np.transpose(known)
    draws = Draws.joined(parts, axis=1)
    draws = replace(draws, phi=(draws.phi - base.centre[base.free]) / base.free_spread).flat()
    replicates, kept = len(parts[0].phi), np.array([part.phi.shape[1] for part in parts])
    counts = np.array(steps) * kept.sum() / sum(steps)
    stands_for, errors = np.repeat(counts / kept, kept), errors.clip(_LEAST_ERROR)
    own = np.array([Mixture(base, each).log_ratio(draws.phi) for each in anchors])

    mixtures = []
    for ratios in np.split(own + np.log(counts)[:, None], replicates, 1):
        evidences = _mbar(ratios, stands_for, counts, logs, errors * np.sqrt(replicates))
        mixtures.append(np.logaddexp.reduce(ratios - evidences[:, None]) - np.log(stands_for))
    log_weights = priors.log_ratios(draws.phi) - np.concatenate(mixtures) - np.log(replicates)
    error = float(np.average(errors, weights=counts))
    return Pool(priors.model, draws, log_weights, np.arange(replicates).repeat(kept.sum()), error)


def _mbar(ratios: Array, stands_for: Array, counts: Array, guesses: Array, errors: Array) -> Array:
    """The anchors' log evidences, by Newton's method on a convex cost.

    Their own estimates fix the level, and bridge gaps.
    """
    shift = np.zeros_like(guesses)
    for _ in range(100 * (len(guesses) > 1)):
        shares = softmax(ratios - (guesses + shift)[:, None], 0)
        hessian, totals = -(shares * stands_for) @ shares.T, shares @ stands_for
        diagonal(hessian)[...] += totals + errors**-2
        step = np.linalg.solve(hessian, totals - counts - shift / errors**2)
        shift += step / max(1, size := np.abs(step).max())
        if size < 1e-6:
            break
    return guesses + shift
