"""A pool for a nearly linear simulator, by adaptive multiple importance sampling.

Each draw is phi from around every member's modes, and kappa from the linearised posterior. Its
weight holds the true simulator's likelihood, so the linearisation is only a proposal.
"""

import numpy as np

from ..laplace.initialise import survey
from ..laplace.marginal import TabulatedMarginal
from ..laplace.modes import Mode
from ..linalg import Array, Indices, Mask
from ..mcmc.state import Target
from ..mcmc.trace import Draws, record
from ..samplers.delayed_acceptance import LINEAR, NEARLY_LINEAR
from .assessment import Assessment
from .continuation import Summit, follow
from .hyperprior_set import Family
from .multiple_importance import Mixed, Source
from .pool import Pool, capacity
from .subsampling import Sieve
from .top_up import top_up, top_up_counts

_SURVEYS = 6
_MOST_ROUNDS = 20
_GUIDING_SITES, _GUIDED = 20, 1.05  # a quick assessment, and what it must show over min_ess
_PATIENCE = 3  # a member is left to a direct fit once it has asked for this many times min_ess
_SHORTFALL = 1.5  # in log evidence below Laplace's estimate, which shows that a mode was missed
_MINOR = 7  # in log mass below the best mode, down to which a stretch of ridge is proposed
_ENTRIES_AT_ONCE = 160_000


def importance_pool(
    family: Family, rng: np.random.Generator, min_ess: float, max_draws: int
) -> tuple[Pool, Assessment, Mask] | None:
    """With the members that it serves. None if one linearisation does not suit them all."""
    if family.model.constant or not family.model.hyperprior.size:
        return None
    surveyed: dict[int, list[Mode]] = {}
    for member in family.spread_out(_SURVEYS).tolist():
        first, *others = survey(family.models[member], rng)
        if others:
            return None
        surveyed[member] = first
    growing = _Growing(family, surveyed, rng)
    return growing.serve(min_ess, max_draws) if growing.bend < NEARLY_LINEAR else None


class _Growing:
    def __init__(
        self, family: Family, surveyed: dict[int, list[Mode]], rng: np.random.Generator
    ) -> None:
        self.family, self.rng = family, rng
        self.target = Target.tangent(family.model, surveyed[family.central][0].kappa)
        self.seeds = [(Summit.of(family, j, m), m.summit) for j in surveyed for m in surveyed[j]]
        phi = np.array([seed.phi for seed, _ in self.seeds])
        weights = self.target.draw(rng.choice(phi, 32), rng).log_weight
        self.bend = float(weights.std())
        self.mixed = Mixed(family)
        self.parts: list[Draws] = []
        self.corrections = np.zeros(0)

    def serve(self, min_ess: float, max_draws: int) -> tuple[Pool, Assessment, Mask]:
        family, model = self.family, self.family.model
        summits = follow(family, self.target.surrogates, [s for s, top in self.seeds if top])
        homes = self._with_ridges(summits)
        marginal = TabulatedMarginal(model, self.target.surrogates)
        sieve = Sieve(family, marginal, homes, min_ess, self.rng)
        self._add(sieve, sieve.phi, sieve.own)
        found = self._grow(homes, min_ess, min(_PATIENCE * min_ess, max_draws))

        pool = self.pool
        laplace = np.array([max((s.log_mass for s in each), default=np.inf) for each in summits])
        laplace += model.log_constant + 0.5 * family.means.shape[1] * np.log(2 * np.pi)
        bend = pool.weights @ self.corrections**2 - (pool.weights @ self.corrections) ** 2
        trusted = (pool.log_evidence > laplace - _SHORTFALL) & (bend < NEARLY_LINEAR**2)
        return pool, found, found.passes(min_ess) & trusted

    def _grow(self, homes: list[list[Summit]], min_ess: float, patience: float) -> Assessment:
        """Top up by quick assessments, until a full one shows no weak member that may have more."""
        model, everyone = self.family.model, np.arange(len(self.family))
        room = capacity(len(model.sites), model.parameters)
        asked, weak = np.zeros(len(everyone)), everyone

        def lacking(judged: Indices, found: Assessment, ess: float) -> tuple[Indices, Assessment]:
            rows = ~found.passes(ess) & (asked[judged] < patience)
            return judged[rows], Assessment._make(np.asarray(c)[rows] for c in found)

        for _ in range(_MOST_ROUNDS):
            weak, guide = lacking(weak, self.pool.assess(weak, _GUIDING_SITES), _GUIDED * min_ess)
            if not len(weak):
                found = self.pool.assess(everyone)
                weak, guide = lacking(everyone, found, min_ess)
                if not len(weak):
                    return found
            weights, theirs = self.pool.weights[weak], [homes[j] for j in weak]
            counts = top_up_counts(weights, guide.ess, min_ess)
            if len(self.mixed) + counts.sum() > room:
                break
            asked[weak] += counts
            blend = top_up(self.mixed.phi, weights, theirs, guide.influential, counts)
            self._add(blend, blend.draw(self.rng))
        return self.pool.assess(everyone)

    def _with_ridges(self, summits: list[list[Summit]]) -> list[list[Summit]]:
        """Each member also takes the ridges of the nearest members that were surveyed."""
        ridges = [seed for seed, top in self.seeds if not top]
        surveyed = np.unique([seed.member for seed, _ in self.seeds])
        homes = []
        for j, overlap in enumerate(self.family.overlaps[:, surveyed]):
            nearest = surveyed[overlap.argsort()[-2:]]
            moved = [ridge.moved(self.family, j) for ridge in ridges if ridge.member in nearest]
            best = max((each.log_mass for each in summits[j]), default=np.inf)
            kept = [each for each in moved if each.log_mass > best - _MINOR]
            # Their masses are guesses, and must not starve the modes.
            homes.append(
                summits[j] + [r._replace(log_mass=min(r.log_mass, best - 3)) for r in kept]
            )
        return homes

    def _add(self, source: Source, phi: Array, intensity: Array | None = None) -> None:
        """Complete the draws at the source's points."""
        model, corrections, values, kept = self.family.model, [], [], []
        step = int(np.clip(_ENTRIES_AT_ONCE // len(model.sites) ** 2, 4, 200))
        for i in range(0, len(phi), step):
            state = self.target.draw(phi[i : i + step], self.rng)
            draws = record(self.target, state, self.bend < LINEAR, self.rng)
            kept.append(np.isfinite(state.log_weight + draws.y.sum(1) + draws.left_out_mean.sum(1)))
            self.parts.append(Draws(*(column[kept[-1]] for column in draws)))
            corrections.append(state.log_weight)
            values.append(state.frame.log_marginal + state.log_weight)
        rows, self.parts = np.concatenate(kept), [Draws.joined(self.parts)]
        self.corrections = np.append(self.corrections, np.concatenate(corrections)[rows])
        own = None if intensity is None else intensity[rows]
        self.mixed.add(source, phi[rows], np.concatenate(values)[rows], own)
        self.pool = Pool(model, self.parts[0], self.mixed.log_weights())
