"""A pool for a nearly linear simulator, by adaptive multiple importance sampling.

Each draw is phi from a blend of every member's modes, and kappa from the linearised posterior. Its
weight holds the true simulator's likelihood, so the linearisation is only a proposal.
"""

import numpy as np

from ..linalg import Array, Indices, Mask
from ..sampling.mixture import log_sum
from ..sampling.modes import Mode
from ..sampling.screened import LINEAR, NEARLY_LINEAR
from ..sampling.state import Target
from ..sampling.survey import survey
from ..sampling.trace import Draws, record
from .blend import Blend
from .family import Family
from .pool import Assessment, Pool, capacity
from .summits import Summit, follow

_SURVEYS = 6
_MOST_ROUNDS = 20
_GUIDING_SITES, _GUIDED = 20, 1.05  # a quick assessment, and what it must show over min_ess
_FIRST = 0.6  # of the draws that a perfect proposal would need, which the first round makes
_MARGIN = 1.15  # over min_ess, that a top-up aims for
_PATIENCE = 3  # a member is left to a direct fit once it has asked for this many times min_ess
_SHORTFALL = 1.5  # in log evidence below Laplace's estimate, which shows that a mode was missed
_MINOR = 7  # in log mass below the best mode, down to which a stretch of ridge is proposed
_ENTRIES_AT_ONCE = 160_000

Components = list[tuple[float, Array, Array]]  # the expected count, the mean and the information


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
    return growing.serve(min_ess, max_draws) if growing.is_nearly_linear() else None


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
        self.blends: list[Blend] = []
        self.parts: list[Draws] = []
        self.values, self.corrections, self.intensity = np.zeros((3, 0))

    def is_nearly_linear(self) -> bool:
        return self.bend < NEARLY_LINEAR

    def serve(self, min_ess: float, max_draws: int) -> tuple[Pool, Assessment, Mask]:
        family, model, everyone = self.family, self.family.model, np.arange(len(self.family))
        summits = follow(family, self.target.surrogates, [s for s, top in self.seeds if top])
        homes = self._with_ridges(summits)
        asked = _FIRST * min_ess / family.overlaps().sum(1)
        pool = self._add([part for j in everyone for part in _shared(homes[j], asked[j])])
        doubtful, found = everyone, None
        for _ in range(_MOST_ROUNDS):
            hopeful = asked < min(_PATIENCE * min_ess, max_draws)
            judged = doubtful[hopeful[doubtful]]
            guide = pool.assess(judged, _GUIDING_SITES) if len(judged) else None
            if guide is None or guide.passes(_GUIDED * min_ess).all():
                judged, guide = everyone, (found := pool.assess(everyone))
            weak = ~guide.passes(min_ess if found else _GUIDED * min_ess) & hopeful[judged]
            if not weak.any():
                break
            doubtful, found = judged[weak], None
            counts = _top_up_counts(pool, doubtful, guide.ess[weak], min_ess)
            if len(self.values) + counts.sum() > capacity(len(model.sites), model.parameters):
                break
            asked[doubtful] += counts
            wanted = zip(doubtful, guide.influential[weak], counts, strict=True)
            pool = self._add([c for j, i, n in wanted for c in _top_up(pool, homes[j], j, i, n)])

        found = found or pool.assess(everyone)
        laplace = np.array([max((s.log_mass for s in each), default=np.inf) for each in summits])
        laplace += model.log_constant + 0.5 * family.means.shape[1] * np.log(2 * np.pi)
        bend = pool.weights @ self.corrections**2 - (pool.weights @ self.corrections) ** 2
        trusted = (pool.log_evidence > laplace - _SHORTFALL) & (bend < NEARLY_LINEAR**2)
        return pool, found, found.passes(min_ess) & trusted

    def _with_ridges(self, summits: list[list[Summit]]) -> list[list[Summit]]:
        """Each member also takes the ridges of the nearest members that were surveyed."""
        ridges = [seed for seed, top in self.seeds if not top]
        surveyed = np.unique([seed.member for seed, _ in self.seeds])
        homes = []
        for j, overlap in enumerate(self.family.overlaps()[:, surveyed]):
            nearest = surveyed[overlap.argsort()[-2:]]
            moved = [ridge.moved(self.family, j) for ridge in ridges if ridge.member in nearest]
            best = max((each.log_mass for each in summits[j]), default=np.inf)
            kept = [each for each in moved if each.log_mass > best - _MINOR]
            # Their masses are guesses, and must not starve the modes.
            homes.append(
                summits[j] + [r._replace(log_mass=min(r.log_mass, best - 3)) for r in kept]
            )
        return homes

    def _add(self, components: Components) -> Pool:
        """Draw from these, and weigh every draw against all the blends so far."""
        blend = Blend(*(np.array(column) for column in zip(*components, strict=True)))
        phi, model = blend.draw(self.rng), self.family.model
        if self.parts:
            self.intensity = np.logaddexp(self.intensity, blend.log_intensity(self.parts[0].phi))
        self.blends.append(blend)

        step = int(np.clip(_ENTRIES_AT_ONCE // len(model.sites) ** 2, 4, 200))
        for i in range(0, len(phi), step):
            state = self.target.draw(phi[i : i + step], self.rng)
            draws = record(self.target, state, self.bend < LINEAR, self.rng)
            kept = np.isfinite(state.log_weight + draws.y.sum(1) + draws.left_out_mean.sum(1))
            self.parts.append(Draws(*(column[kept] for column in draws)))
            self.corrections = np.append(self.corrections, state.log_weight[kept])
            self.values = np.append(
                self.values, (state.frame.log_marginal + state.log_weight)[kept]
            )
        self.parts = [Draws.joined(self.parts)]
        phi = self.parts[0].phi
        if len(new := phi[len(self.intensity) :]):
            intensity = log_sum(np.array([each.log_intensity(new) for each in self.blends]))
            self.intensity = np.append(self.intensity, intensity)
        log_weights = self.family.log_ratios(phi) + self.values - self.intensity
        return Pool(model, self.parts[0], log_weights)


def _shared(summits: list[Summit], count: float) -> Components:
    """By the roots of their masses, since a minor mode can carry much of a variance."""
    if not summits:
        return []
    masses = np.array([each.log_mass for each in summits])
    shares = np.exp(0.5 * (masses - masses.max()))
    counts = count * shares / shares.sum()
    return [(n, each.phi, each.information) for n, each in zip(counts, summits, strict=True)]


def _top_up_counts(pool: Pool, weak: Indices, ess: Array, min_ess: float) -> Array:
    """Weak members that overlap share the cost."""
    roots = np.sqrt(pool.weights[weak])
    lack = (_MARGIN * min_ess - ess).clip(0.1 * min_ess)
    return 1.5 * lack / ((roots @ roots.T) ** 2).sum(1)


def _top_up(pool: Pool, homes: list[Summit], member: int, draw: int, count: float) -> Components:
    """From the member's modes, from its posterior so far, and from around its worst draw."""
    phi, weights = pool.draws.phi, pool.weights[member]
    mean, worth = weights @ phi, 1 / (weights @ weights)
    scatter = (weights * (phi - mean).T) @ (phi - mean)
    usual = np.linalg.inv(homes[0].information) if homes else np.eye(len(mean))
    information = np.linalg.inv((worth * scatter + 20 * usual) / (worth + 20))
    own = [(0.4 * count, mean, information), (0.35 * count, phi[draw], 1.5 * information)]
    return own + _shared(homes, 0.25 * count)
