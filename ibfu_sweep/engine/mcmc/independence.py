"""Independence Metropolis moves (Tierney 1994) of a whole state, from the Gaussian approximation.

Where there are few hyperparameters, the first region proposes them from its linearised marginal, by
several cheap steps. Those are reversible for that, so one exact correction serves them all: a
surrogate transition (Liu 2001, section 9.4).
"""

import numpy as np

from ..laplace.marginal import log_marginal
from ..linalg import Array, Indices
from ..model import Model, joined
from ..tuning import TUNING
from .adaptive_importance import AdaptiveImportance
from .evidence import Evidence
from .mixture import AdaptiveMixture
from .regions import Group
from .shear import Shear
from .state import State, Target, metropolis_accept
from .window import Window


class Proposal:
    """A region by its share, phi from that region's mixture or marginal, and a Gaussian z."""

    def __init__(self, groups: list[Group], model: Model, size: int) -> None:
        """`size` is that of z. Its mixtures and Gaussians are of the `shear`'s coordinates."""
        self.shear = Shear(model)
        groups = [list(map(self.shear.component, group)) for group in groups]
        self.mixtures = [AdaptiveMixture.of_components(group) for group in groups]
        self.shares = np.full(len(groups), 1 / len(groups))
        self.z_means, self.z_sds = np.zeros((len(groups), size)), np.ones((len(groups), size))
        # The broadest shapes of each field, whose tails are the likeliest to be heavy.
        broad = joined([np.indices(f.shape)[1] < TUNING.broad_nodes for f in model.of_parameters])
        self._broad = np.pad(broad, (0, size - model.size))
        self.means = np.array([group[0].phi for group in groups])  # of one Gaussian for each phi
        self.covariances = np.array([group[0].covariance for group in groups])
        self._shapes = np.linalg.cholesky(self.covariances)
        self.screen: AdaptiveImportance | None = None
        most, points = TUNING.most_costly
        most = most if len(model.data) > points else TUNING.most_proposed
        self._hopeless = model.hyperprior.size > most  # whether no screen is worth trying
        self._first, self._log_mass = self.mixtures[0], 0.0  # which normalises the marginal

    def screen_by(self, target: Target, rng: np.random.Generator) -> None:
        """Learn the first marginal, unless the hyperparameters are too many or too awkward."""
        self.screen = None
        linear = target.only(0).linearisation

        def marginal(straight: Array) -> Array:
            return log_marginal(target.solver, linear, self.shear.bent(straight))

        if not self._hopeless:
            if (screen := AdaptiveImportance(marginal, self._first, rng, self.mixtures[0])).fits:
                self.screen, self._log_mass = screen, screen.evidence().log
            self.mixtures[0], self._hopeless = screen.proposal, screen.hopeless
            self._fit_gaussian(0, screen.resampled(1000, rng), screen.ess)

    def typical(self, count: int, rng: np.random.Generator) -> list[Array]:
        """Some phi of each region."""
        means, roots = self.gaussian(np.arange(len(self.means)))
        phi = list(
            means[:, None] + rng.standard_normal((len(means), count, means.shape[1])) @ roots.mT
        )
        phi = [self.screen.resampled(count, rng), *phi[1:]] if self.screen else phi
        return list(map(self.shear.bent, phi))

    def gaussian(self, region: Indices) -> tuple[Array, Array]:
        """The mean and the lower factor of phi, for each chain."""
        return self.means[region], np.linalg.cholesky(self.covariances)[region]

    def move(
        self, target: Target, state: State, rng: np.random.Generator, fresh: bool, confined: bool
    ) -> tuple[State, Array, Array]:
        """The next state, each chain's chance of acceptance, and the proposals' `log_ratio`.

        Unless it is `fresh`, z goes to the like place in its new region's Gaussian.
        """
        region, phi = self._next_phi(state, confined, rng)
        white = self._white(state)
        if fresh:
            wide = (self._broad > 0) & (rng.random((len(phi), 1)) < TUNING.wide_share)
            white = rng.normal(0, np.where(wide, TUNING.wide_scale, 1))
        proposed = target.state(region, phi, self.z_means[region] + self.z_sds[region] * white)
        before, after = self._beside_weight(state), self._beside_weight(proposed)
        ratios = np.where(np.isfinite(proposed.log_weight), proposed.log_weight + after, -np.inf)
        return *metropolis_accept(state, proposed, after - before, rng), ratios

    def log_ratio(self, state: State) -> Array:
        """The posterior over this proposal, whose own integral is `mass`."""
        return state.log_weight + self._beside_weight(state)

    def mass(self) -> Evidence:
        log, error = self.screen.evidence() if self.screen else (self._log_mass, 0)
        total = np.log1p(self.shares[0] * np.expm1(log - self._log_mass))
        return Evidence(float(total), float(self.shares[0] * error))

    def fit_phi(self, window: Window) -> None:
        for s, phi in window.by_region("phi").items():
            if s or not self.screen:
                ess, seen = len(phi) / 3, self.shear.straight(phi)  # successive states are alike
                self.mixtures[s] = self.mixtures[s].adapted(seen, np.ones(len(phi)), ess, most=4)
                self._fit_gaussian(s, seen, ess)

    def fit_z(self, window: Window) -> None:
        """Only clear departures from N(0, 1) are kept: noise in many entries would add up."""
        for s, draws in window.by_region("z", least=15).items():
            mean, sd = draws.mean(0), draws.std(0).clip(0.1)
            clear = np.abs(mean) > 0.4 + 6 / np.sqrt(len(draws))
            self.z_means[s], self.z_sds[s] = np.where(clear, mean, 0), np.where(clear, sd, 1)

    def fit_shares(self, masses: Array) -> None:
        """Minor regions are proposed more than they deserve, so that chains soon leave them."""
        self.shares = masses / masses.sum() + TUNING.spare_share / len(masses)
        self.shares /= self.shares.sum()

    def _next_phi(
        self, state: State, confined: bool, rng: np.random.Generator
    ) -> tuple[Indices, Array]:
        """A step of a random walk comes first or last, at random, so that all are reversible."""
        region, phi, logs = (
            state.region.copy(),
            self.shear.straight(state.phi),
            state.log_marginal.copy(),
        )
        if first := rng.random() < 0.5:
            self._walk(region, phi, logs, rng)
        steps = min(self.screen.steps, TUNING.most_screening) if self.screen else 1
        regions = self.shares.cumsum()[:-1].searchsorted(rng.random((steps, len(phi))))
        regions = np.broadcast_to(region.copy(), regions.shape) if confined else regions
        candidates = np.empty((*regions.shape, phi.shape[1]))
        gains, held = np.zeros(regions.shape), np.zeros(len(phi))
        for s, mixture in enumerate(self.mixtures):
            if s or not self.screen:
                candidates[regions == s] = mixture.draw((regions == s).sum(), rng)
                continue
            self.screen.keep_learning()
            candidates[regions == 0], found = self.screen.candidates((regions == 0).sum(), rng)
            gains[regions == 0] = found - self._log_mass
            held = np.where(region, 0, logs - self.screen.log_proposal(phi) - self._log_mass)
        for there, candidate, gain in zip(regions, candidates, gains, strict=True):
            taken = -rng.exponential(size=len(gain)) < gain - held
            region[taken], phi[taken], held[taken] = there[taken], candidate[taken], gain[taken]
        if self.screen and not first:
            self._walk(region, phi, held + self.screen.log_proposal(phi) + self._log_mass, rng)
        return region, self.shear.bent(phi)

    def _walk(self, region: Indices, phi: Array, logs: Array, rng: np.random.Generator) -> None:
        """In place, on the marginal. It frees a chain from a tail that the mixture lacks."""
        if self.screen and phi.size:
            steps = rng.standard_normal(phi.shape) @ np.linalg.cholesky(self.covariances[0]).T
            trial = phi + steps * rng.uniform(0.5, 3, (len(phi), 1)) / phi.shape[1] ** 0.5
            found = self.screen.log_density(trial)
            taken = (region == 0) & (-rng.exponential(size=len(phi)) < found - logs)
            phi[taken], logs[taken] = trial[taken], found[taken]

    def _beside_weight(self, state: State) -> Array:
        white, region, straight = self._white(state), state.region, self.shear.straight(state.phi)
        logs = (np.log(self.z_sds).sum(1) - np.log(self.shares))[region]
        logs += 0.5 * np.vecdot(white - state.z, white + state.z)
        squares, scale = white**2 @ self._broad, TUNING.wide_scale
        wide = 0.5 * squares * (1 - scale**-2) - self._broad.sum() * np.log(scale)
        logs -= np.logaddexp(np.log1p(-TUNING.wide_share), np.log(TUNING.wide_share) + wide)
        for s, mixture in enumerate(self.mixtures):
            own = region == s
            if s or not self.screen:
                logs[own] += state.log_marginal[own] - mixture.log_density(straight[own])
            else:
                logs[own] += self._log_mass
        return logs

    def _fit_gaussian(self, s: int, phi: Array, ess: float) -> None:
        """Shrunk towards Laplace's shape, in which the noise's entries may be tied very tightly."""
        centre, trust, root = phi.mean(0), ess / (ess + 3 * phi.shape[1] + 1), self._shapes[s]
        white = np.linalg.solve(root, (phi - centre).T)
        scatter, belief = white @ white.T / len(phi), ess / (ess + 5)
        before = (np.linalg.solve(root, np.linalg.cholesky(self.covariances[s])) ** 2).sum(1)
        variances = belief * scatter.diagonal() + (1 - belief) * before
        self.means[s] = centre
        self.covariances[s] = root @ (trust * scatter + (1 - trust) * np.diag(variances)) @ root.T

    def _white(self, state: State) -> Array:
        return (state.z - self.z_means[state.region]) / self.z_sds[state.region]
