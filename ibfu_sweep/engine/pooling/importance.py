"""A pool for posteriors that one transport map fits, by importance sampling (Owen and Zhou 2000).

Each draw is phi from around every member's modes, and kappa from that map. Its weight holds the
true simulator's likelihood, so the map is only a proposal.
"""

from functools import partial

import numpy as np

from ..assessment import Assessment
from ..draws import Draws
from ..laplace.marginal import log_marginal
from ..laplace.modes import find_modes
from ..linalg import Array, Indices, chunks
from ..mcmc.regions import find_groups, stiffened, trial_weights
from ..mcmc.state import Target
from ..tuning import TUNING
from .continuation import Components, follow
from .hyperprior_set import HyperpriorSet
from .multiple_importance import MultipleImportanceSample, Source, adapt_proposal
from .pool import Declined, Pool, Pooled, capacity
from .subsampling import PoissonSubsample, draw_candidates

_EXPLORED = 6  # members, whose modes are sought from scratch
_MOST_ROUNDS = 20
_QUICK_INPUTS, _QUICK_MARGIN = 20, 1.05  # a quick assessment, and what it must show over min_ess
_PATIENCE = 3  # a member is left to a direct fit once it has asked for this many times min_ess
_SHORTFALL = 1.5  # in log evidence below Laplace's estimate, which shows that a mode was missed


def importance_pool(
    priors: HyperpriorSet, rng: np.random.Generator, min_ess: float, max_draws: int
) -> Pooled | Declined:
    model = priors.model
    known: Components = []
    if not 0 < model.hyperprior.size <= TUNING.most_proposed:
        return Declined("the hyperparameters are all fixed, or are too many")
    # Most simulators that it cannot take show that at once, before the dearer search.
    if isinstance(first := _fitted_map(priors, find_modes(priors.solver, rng), rng), Declined):
        return first
    central, *outer = priors.spread_out(_EXPLORED).tolist()
    for member in [*outer, central]:
        group, *others = find_groups(priors.solver.under(priors.members[member]), rng)
        if others:
            return Declined("a posterior needs more than one linearisation")
        known = [priors.restated(each, member) for each in group] + known
    if isinstance(fitted := _fitted_map(priors, known, rng), Declined):
        return fitted
    target, sd = fitted

    components = follow(priors, target.linearisation, known)
    marginal = partial(log_marginal, priors.solver, target.linearisation)
    candidates = draw_candidates(priors, marginal, components, min_ess, rng)
    design, probability = PoissonSubsample.design(candidates, marginal, min_ess)
    kept = rng.random(len(probability)) < probability
    growing = _GrowingPool(priors, target, sd < TUNING.linear and not target.functionals.size, rng)
    growing.add(design, candidates.phi[kept], (candidates.intensity + np.log(probability))[kept])
    found = growing.grow(components, min_ess, min(_PATIENCE * min_ess, max_draws))

    pool, logs = growing.pool, growing.log_weights
    laplace = np.array([max((c.log_mass for c in each), default=np.inf) for each in components])
    laplace += 0.5 * model.hyperprior.size * np.log(2 * np.pi)
    linear = pool.weights @ logs**2 - (pool.weights @ logs) ** 2 < TUNING.pooled_sd**2
    served = found.passes(min_ess) & linear & (pool.log_evidence > laplace - _SHORTFALL)
    return Pooled(pool, found, served)


def _fitted_map(
    priors: HyperpriorSet, known: Components, rng: np.random.Generator
) -> tuple[Target, float] | Declined:
    """At the first of these, with the sd of its log weights over them all."""
    phi, limit = rng.choice([each.phi for each in known], 32), TUNING.pooled_sd
    target = stiffened(Target.tangent(priors.solver, known[0]), [phi], rng)
    if not (sd := float(trial_weights(target, phi, rng).std())) < limit:
        return Declined(f"eta is too nonlinear (sd of log weights {sd:.2g}, limit {limit:g})")
    return target, sd


class _GrowingPool:
    def __init__(
        self, priors: HyperpriorSet, target: Target, linear: bool, rng: np.random.Generator
    ) -> None:
        self.target, self.linear, self.rng = target, linear, rng
        self.sample = MultipleImportanceSample(priors)
        self.parts: list[Draws] = []
        self.log_weights = np.zeros(0)  # each draw's true likelihood over its linearised one

    def add(self, source: Source, phi: Array, intensity: Array | None = None) -> None:
        """Complete the draws at the source's points."""
        model, log_weights, values, kept = self.target.solver.model, [], [], []
        for some in chunks(len(phi), max(self.target.solver.entries, 5000), room=1_000_000):
            state = self.target.draw(phi[some], self.rng)
            draws = self.target.record(state, self.linear, self.rng)
            kept.append(np.isfinite(state.log_weight + draws.y.sum(1) + draws.left_out_mean.sum(1)))
            self.parts.append(draws.pick(kept[-1]))
            log_weights.append(state.log_weight)
            values.append(state.log_marginal + state.log_weight)
        rows, self.parts = np.concatenate(kept), [Draws.joined(self.parts)]
        self.log_weights = np.append(self.log_weights, np.concatenate(log_weights)[rows])
        own = None if intensity is None else intensity[rows]
        self.sample.add(source, phi[rows], np.concatenate(values)[rows], own)
        self.pool = Pool(model, self.parts[0], self.sample.log_weights())

    def grow(self, components: list[Components], min_ess: float, patience: float) -> Assessment:
        """By quick assessments, until a full one shows no weak member that may have more."""
        model, everyone = self.target.solver.model, np.arange(len(components))
        room = capacity(len(model.data), model.parameters)
        asked, weak = np.zeros(len(everyone)), everyone

        def lacking(judged: Indices, found: Assessment, ess: float) -> tuple[Indices, Assessment]:
            found = found._replace(ess=np.minimum(found.ess, min_ess * found.steadiness(min_ess)))
            rows = ~found.passes(ess) & (asked[judged] < patience)
            return judged[rows], found.pick(rows)

        for _ in range(_MOST_ROUNDS):
            quick = self.pool.assess(weak, _QUICK_INPUTS)
            weak, guide = lacking(weak, quick, _QUICK_MARGIN * min_ess)
            if not len(weak):
                weak, guide = lacking(everyone, found := self.pool.assess(everyone), min_ess)
                if not len(weak):
                    return found
            phi, theirs = self.sample.phi, [components[j] for j in weak]
            source, counts = adapt_proposal(phi, self.pool.weights[weak], guide, theirs, min_ess)
            if len(phi) + source.count > room:
                break
            asked[weak] += counts
            self.add(source, source.draw(self.rng))
        return self.pool.assess(everyone)
