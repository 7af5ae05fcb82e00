"""Metropolis moves of phi that hold z, which takes kappa to the same place in its new conditional.

That is the whitened update of Murray and Adams (2010). Each move gives the next state, and each
chain's chance of acceptance.
"""

import numpy as np

from ..laplace.newton import LaplaceComponent
from ..linalg import Array, Indices, solve, times
from .mixture import AdaptiveMixture
from .state import State, Target, metropolis_accept
from .window import Window


class Proposal:
    """For whole states: a region by its share, phi from that region's mixture, and a Gaussian z."""

    def __init__(self, groups: list[list[LaplaceComponent]]) -> None:
        self.mixtures = [AdaptiveMixture.of_components(group) for group in groups]
        self.shares = np.full(len(groups), 1 / len(groups))
        shape = (len(groups), *groups[0][0].kappa.shape)
        self.z_means, self.z_sds = np.zeros(shape), np.ones(shape)

    def draw_regions(self, chains: int, rng: np.random.Generator) -> Indices:
        return rng.choice(len(self.shares), chains, p=self.shares)

    def draw_phi(self, region: Indices, rng: np.random.Generator) -> Array:
        phi = np.empty((len(region), self.mixtures[0].size))
        for s in set(region.tolist()):
            phi[region == s] = self.mixtures[s].draw(int((region == s).sum()), rng)
        return phi

    def draw(self, target: Target, chains: int, rng: np.random.Generator) -> State:
        phi = self.draw_phi(region := self.draw_regions(chains, rng), rng)
        return target.state(region, phi, rng.normal(self.z_means[region], self.z_sds[region]))

    def log_density(self, region: Indices, phi: Array) -> Array:
        densities = np.log(self.shares[region])
        for s in set(region.tolist()):
            densities[region == s] += self.mixtures[s].log_density(phi[region == s])
        return densities

    def log_ratio(self, state: State) -> Array:
        """The posterior over this proposal."""
        mean, sd = self.z_means[state.region], self.z_sds[state.region]
        of_z = (0.5 * (((state.z - mean) / sd) ** 2 - state.z**2) + np.log(sd)).sum((1, 2))
        of_phi = state.whitening.log_marginal - self.log_density(state.region, state.phi)
        return np.where(np.isfinite(state.log_weight), state.log_weight + of_phi + of_z, -np.inf)

    def heaviest(self, region: Indices) -> tuple[Array, Array]:
        """The mean and the lower factor of the heaviest component in each chain's region."""
        pairs = [(each, each.weights.argmax()) for each in self.mixtures]
        means = np.array([each.means[c] for each, c in pairs])
        return means[region], np.array([each.roots[c] for each, c in pairs])[region]

    def fit_phi(self, window: Window) -> None:
        for s, phi in window.by_region("phi").items():
            ess = len(phi) / 5  # since successive states are alike
            self.mixtures[s] = self.mixtures[s].adapted(phi, np.ones(len(phi)), ess, most=4)
        regions = np.concatenate([visit["region"] for visit in window.visits])
        counts = np.bincount(regions, minlength=len(self.shares))
        self.shares = counts / counts.sum() + 0.1 / len(counts)
        self.shares /= self.shares.sum()

    def fit_z(self, window: Window) -> None:
        """Only clear departures from N(0, 1) are kept: noise in many entries would add up."""
        for s, draws in window.by_region("z", least=15).items():
            mean, sd = draws.mean(0), draws.std(0).clip(0.1)
            clear = np.abs(mean) > 0.4 + 6 / np.sqrt(len(draws))
            self.z_means[s], self.z_sds[s] = np.where(clear, mean, 0), np.where(clear, sd, 1)


def independence_move(
    target: Target, proposal: Proposal, state: State, region: Indices, rng: np.random.Generator
) -> tuple[State, Array]:
    """A fresh phi in `region`, with z carried to the like place in that region's Gaussian."""
    phi = proposal.draw_phi(region, rng)
    log_ratio = proposal.log_density(state.region, state.phi) - proposal.log_density(region, phi)
    stretch = proposal.z_sds[region] / proposal.z_sds[state.region]
    z = proposal.z_means[region] + stretch * (state.z - proposal.z_means[state.region])
    log_ratio += (np.log(stretch) + 0.5 * (state.z**2 - z**2)).sum((1, 2))
    return _accept(state, target.state(region, phi, z), log_ratio, rng)


def crank_nicolson_move(
    target: Target, proposal: Proposal, state: State, angle: float, rng: np.random.Generator
) -> tuple[State, Array]:
    """Part of an independence move (Cotter et al. 2013). A quarter turn would be a whole one."""
    means, roots = proposal.heaviest(state.region)
    white = solve(roots, state.phi - means)
    moved = np.cos(angle) * white + np.sin(angle) * rng.standard_normal(white.shape)
    proposed = target.state(state.region, means + times(roots, moved), state.z)
    return _accept(state, proposed, 0.5 * (moved**2 - white**2).sum(1), rng)


def random_walk_move(
    target: Target, proposal: Proposal, state: State, stride: float, rng: np.random.Generator
) -> tuple[State, Array]:
    steps = times(proposal.heaviest(state.region)[1], rng.standard_normal(state.phi.shape))
    phi = state.phi + stride * np.exp(rng.uniform(-1, 0.7, (len(steps), 1))) * steps
    return _accept(state, target.state(state.region, phi, state.z), 0.0, rng)


def componentwise_move(
    target: Target, proposal: Proposal, state: State, share: float, rng: np.random.Generator
) -> tuple[State, Array]:
    """A random walk in a `share` of the entries, one at a time, on the linearised marginal.

    Their order is random, so it is reversible, and one correction serves them all (a surrogate
    transition). Several outputs need it: each has hyperparameters with a shape of their own.
    """
    model, linearisation = target.model, target.linearisation.pick(state.region)
    phi, value = state.phi.copy(), state.whitening.log_marginal.copy()
    sds, (chains, size) = np.linalg.norm(proposal.heaviest(state.region)[1], axis=2), phi.shape
    for k in rng.permutation(size)[: max(1, round(share * size))]:
        moved = phi.copy()
        moved[:, k] += sds[:, k] * np.exp(rng.uniform(0, 1.5, chains)) * rng.standard_normal(chains)
        found = linearisation.log_marginal(model, moved)
        taken = -rng.exponential(size=chains) < found - value
        phi[taken], value[taken] = moved[taken], found[taken]
    return metropolis_accept(state, target.state(state.region, phi, state.z), 0.0, rng)


def _accept(
    state: State, proposed: State, log_ratio: Array | float, rng: np.random.Generator
) -> tuple[State, Array]:
    gain = proposed.whitening.log_marginal - state.whitening.log_marginal
    return metropolis_accept(state, proposed, log_ratio + gain, rng)
