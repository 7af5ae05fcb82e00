"""The moves for a simulator that bends within the posterior, and their warm-up."""

import numpy as np

from ..laplace.linearisation import Surrogates
from ..laplace.modes import Mode
from ..linalg import Array, Indices, solve, times
from ..mcmc.evidence import Evidence, bridge
from ..mcmc.hamiltonian import Paths, adaptation_rate
from ..mcmc.mixture import Mixture
from ..mcmc.state import State, Target, decide
from ..mcmc.trace import Draws, record
from ..mcmc.window import Window
from ..model import Model

_JUMPS = 4  # between Hamiltonian paths
_REFITTING_WINDOWS, _SETTLING = (15, 25, 40), 20  # iterations of warm-up
MANY_HYPERPARAMETERS = 12  # beyond which whole jumps are seldom accepted


class CurvedMoves:
    """Hamiltonian paths for kappa, and jumps and short steps for phi that carry kappa along."""

    name = "hamiltonian"

    def __init__(self, model: Model, groups: list[list[Mode]]) -> None:
        """Each group of modes shares a surrogate."""
        centres = np.array([group[0].kappa for group in groups])
        self.target = Target(
            model, Surrogates.tangent(model, centres), centres, np.full(centres.shape, 0.05)
        )
        self.groups = groups
        self.proposals = [Mixture.of_modes(modes) for modes in groups]
        self.shares = np.full(len(groups), 1 / len(groups))
        # Where each surrogate's z really lies, if that is far from a standard normal.
        self.z_means, self.z_sds = np.zeros_like(centres), np.ones_like(centres)
        self.paths, self.stride = Paths(), 0.5
        self.turn = 0.5  # the angle of a partial jump; a quarter turn would be a whole one
        self._roaming = False  # whether chains may change their surrogate
        self._rate = 0.0  # of adaptation; 0 while sampling
        self._log_ratios: list[Array] = []  # of the recorded states

    def start(self, chains: int, rng: np.random.Generator) -> State:
        """Share the chains among all the solutions, so that R-hat tells if they cannot meet."""
        surrogate = np.arange(chains) % len(self.groups)
        phi = np.array([self.groups[s][0].phi for s in surrogate])
        z = np.zeros((chains, *self.target.centres.shape[1:]))
        frame = self.target.frame(surrogate, phi)
        for s, (mode, *_) in enumerate(self.groups):
            if mode.xi is not None:
                z[surrogate == s] = frame.to_z(np.broadcast_to(mode.xi, z.shape))[surrogate == s]
        state = self.target.state(surrogate, phi, z, frame)
        if np.isfinite(state.log_weight).all():
            return state
        # theta0 is the one place where the simulator is known to be defined.
        lost = ~np.isfinite(state.log_weight)
        z[lost] = state.frame.to_z(np.zeros_like(z))[lost]
        return self.target.state(surrogate, phi, z, state.frame)

    def __call__(self, state: State, rng: np.random.Generator) -> State:
        if len(self.groups) > 1 and self._roaming:
            state = self.target.adopt(state, rng)
        state = self.paths(self.target, state, rng, self._rate)
        if len(self.groups) > 1 or state.phi.size:
            for number in range(_JUMPS):
                partly = number and state.phi.shape[1] > MANY_HYPERPARAMETERS
                state = (self._refresh if partly else self._jump)(state, rng)
        if state.phi.size:
            state = self._walk(state, rng)
        return state

    def record(self, state: State, rng: np.random.Generator) -> Draws:
        self._log_ratios.append(self._log_ratio(state))
        return record(self.target, state, False, rng)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        """By a bridge between the recorded states and fresh ones from the jumps' proposal."""
        chains, fresh = len(self._log_ratios[0]), []
        for _ in range(max(4, len(self._log_ratios) // 2)):
            surrogate = rng.choice(len(self.shares), chains, p=self.shares)
            phi = self._propose(surrogate, rng)
            z = rng.normal(self.z_means[surrogate], self.z_sds[surrogate])
            fresh.append(self._log_ratio(self.target.state(surrogate, phi, z)))
        return bridge(np.array(self._log_ratios), np.array(fresh))

    def _log_ratio(self, state: State) -> Array:
        """The posterior over the proposal."""
        mean, sd = self.z_means[state.surrogate], self.z_sds[state.surrogate]
        of_z = (0.5 * (((state.z - mean) / sd) ** 2 - state.z**2) + np.log(sd)).sum((1, 2))
        of_phi = state.frame.log_marginal - self._log_proposal(state.surrogate, state.phi)
        return np.where(np.isfinite(state.log_weight), state.log_weight + of_phi + of_z, -np.inf)

    def _propose(self, surrogate: Indices, rng: np.random.Generator) -> Array:
        phi = np.empty((len(surrogate), self.target.model.hyperprior.size))
        for s in set(surrogate.tolist()):
            rows = surrogate == s
            phi[rows] = self.proposals[s].draw(int(rows.sum()), rng)
        return phi

    def _log_proposal(self, surrogate: Indices, phi: Array) -> Array:
        densities = np.log(self.shares[surrogate])
        for s in set(surrogate.tolist()):
            rows = surrogate == s
            densities[rows] += self.proposals[s].log_density(phi[rows])
        return densities

    def warm_up(self, state: State, rng: np.random.Generator) -> State:
        for number, length in enumerate(_REFITTING_WINDOWS):
            # Chains stay home at first, or a minor solution is deserted before it is mapped.
            self._roaming = number >= 2
            state, window = self._adapt(state, length, rng)
            self._refit(window)
            state = self.target.adopt(state, rng)
        state, window = self._adapt(state, _SETTLING, rng)
        if len(self.groups) > 1:
            self._locate(window)
            state, _ = self._adapt(state, _SETTLING, rng)
        return state

    def _adapt(self, state: State, length: int, rng: np.random.Generator) -> tuple[State, Window]:
        window = Window()
        for iteration in range(length):
            self._rate = adaptation_rate(iteration)
            state = self(state, rng)
            window.add(state)
        self._rate = 0.0
        return state, window

    def _jump(self, state: State, rng: np.random.Generator) -> State:
        surrogate = state.surrogate
        if self._roaming:
            surrogate = rng.choice(len(self.shares), len(surrogate), p=self.shares)
        phi = self._propose(surrogate, rng)
        log_ratio = self._log_proposal(state.surrogate, state.phi)
        log_ratio -= self._log_proposal(surrogate, phi)
        stretch = self.z_sds[surrogate] / self.z_sds[state.surrogate]
        z = self.z_means[surrogate] + stretch * (state.z - self.z_means[state.surrogate])
        log_ratio += (np.log(stretch) + 0.5 * (state.z**2 - z**2)).sum((1, 2))
        return self._carry(state, surrogate, phi, z, log_ratio, rng)[0]

    def _refresh(self, state: State, rng: np.random.Generator) -> State:
        """Part of a jump: a Crank-Nicolson step about the Gaussian at the heart of the proposal."""
        hearts = [(each, each.weights.argmax()) for each in self.proposals]
        means = np.array([each.means[c] for each, c in hearts])[state.surrogate]
        roots = np.array([each.roots[c] for each, c in hearts])[state.surrogate]
        white = solve(roots, state.phi - means)
        moved = np.cos(self.turn) * white + np.sin(self.turn) * rng.standard_normal(white.shape)
        log_ratio = 0.5 * (moved**2 - white**2).sum(1)
        phi = means + times(roots, moved)
        state, chance = self._carry(state, state.surrogate, phi, state.z, log_ratio, rng)
        self.turn = min(self.turn * np.exp(self._rate * (chance.mean() - 0.3)), np.pi / 2)
        return state

    def _walk(self, state: State, rng: np.random.Generator) -> State:
        chains, size = state.phi.shape
        roots = np.array([each.roots[each.weights.argmax()] for each in self.proposals])
        steps = np.einsum("bij,bj->bi", roots[state.surrogate], rng.standard_normal((chains, size)))
        phi = state.phi + self.stride * np.exp(rng.uniform(-1, 0.7, (chains, 1))) * steps
        state, chance = self._carry(state, state.surrogate, phi, state.z, 0.0, rng)
        self.stride *= np.exp(self._rate * (chance.mean() - 0.35))
        return state

    def _carry(
        self,
        state: State,
        surrogate: Indices,
        phi: Array,
        z: Array,
        log_ratio: Array | float,
        rng: np.random.Generator,
    ) -> tuple[State, Array]:
        """Holding z as phi moves takes kappa to the same place in its new conditional."""
        proposed = self.target.state(surrogate, phi, z)
        gain = proposed.frame.log_marginal - state.frame.log_marginal
        return decide(state, proposed, log_ratio + gain, rng)

    def _locate(self, window: Window) -> None:
        """Only clear departures are kept: noise in many entries would add up to spoil jumps."""
        surrogate, z = np.concatenate(window.surrogate), np.concatenate(window.z)
        for s in np.flatnonzero(np.bincount(surrogate) >= 15):
            draws = z[surrogate == s]
            mean, sd = draws.mean(0), draws.std(0).clip(0.1)
            clear = np.abs(mean) > 0.4 + 6 / np.sqrt(len(draws))
            self.z_means[s], self.z_sds[s] = np.where(clear, mean, 0), np.where(clear, sd, 1)

    def _refit(self, window: Window) -> None:
        surrogate, phi = np.concatenate(window.surrogate), np.concatenate(window.phi)
        for s in window.frequented():
            points = phi[surrogate == s]
            proposal, weights, worth = self.proposals[s], np.ones(len(points)), len(points) / 5
            affordable = min(4, worth / (0.8 * phi.shape[1] ** 2 + 30))
            if phi.size and len(proposal.weights) + 1 < affordable:
                proposal = proposal.split(points, weights)
            self.proposals[s] = proposal.refit(points, weights, worth)
        counts = np.bincount(surrogate, minlength=len(self.groups))
        self.shares = counts / counts.sum() + 0.1 / len(counts)
        self.shares /= self.shares.sum()
        self.target = window.averaged(self.target)
