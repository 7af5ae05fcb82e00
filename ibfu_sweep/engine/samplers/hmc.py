"""For any simulator: Hamiltonian Monte Carlo within Gibbs (Neal 2011). It never declines.

An iteration is one Hamiltonian path for kappa given phi, and then several moves of phi.
"""

from typing import Final, Self

import numpy as np

from ..draws import Draws
from ..laplace.newton import LaplaceComponent
from ..linalg import Array
from ..mcmc import hyperparameter_moves as moves
from ..mcmc.evidence import Evidence, bridge
from ..mcmc.hamiltonian import HMCKernel, adaptation_rate, adapted
from ..mcmc.state import State, Target
from ..mcmc.window import Window
from ..tuning import TUNING
from .sampler import Start, StepInfo


class HMCWithinGibbs:
    when_stuck: Final = "restart"

    def __init__(self, start: Start) -> None:
        """Each group of components is a region, with a linearisation of its own."""
        self.target = Target.tangent(start.model, *(group[0].kappa for group in start.groups))
        self.proposal, self.kernel = moves.Proposal(start.groups), HMCKernel()
        self.angle = self.stride = 0.5  # of the Crank-Nicolson move, and of the random walk
        self.share = 1.0  # of the entries of phi, that a componentwise move tries
        self.confined = True  # whether each chain keeps to its region
        self._log_ratios: list[Array] = []  # of the recorded states

    @classmethod
    def warm_up(cls, start: Start) -> tuple[Self, State]:
        sampler, rng = cls(start), start.rng
        state = first_state(sampler.target, [group[0] for group in start.groups], start.chains)
        for number, length in enumerate(TUNING.refit_windows, 1):
            # Otherwise a minor solution is deserted before its proposal has been fitted.
            sampler.confined = number < len(TUNING.refit_windows)
            state, window = sampler._adapt(state, length, rng)
            sampler.proposal.fit_phi(window)
            sampler.target = window.averaged(sampler.target)
            state = sampler.target.adopt(state, rng)
        state, window = sampler._adapt(state, TUNING.settling_window, rng)
        if len(start.groups) > 1:
            sampler.proposal.fit_z(window)
            state, _ = sampler._adapt(state, TUNING.settling_window, rng)
        return sampler, state

    def step(
        self, state: State, rng: np.random.Generator, rate: float = 0.0
    ) -> tuple[State, StepInfo]:
        """The sizes of steps adapt at `rate`, which is 0 after warm-up."""
        if len(self.target.centres) > 1 and not self.confined:
            state = self.target.adopt(state, rng)
        state, of_path = self.kernel.step(self.target, state, rng, rate)
        one_by_one = self.target.model.data.outputs > 1 and state.phi.size
        move = self._move_phi_one_by_one if one_by_one else self._move_phi_together
        return move(state, rng, rate), StepInfo(of_path.mean())

    def _move_phi_one_by_one(self, state: State, rng: np.random.Generator, rate: float) -> State:
        target, proposal = self.target, self.proposal
        if len(target.centres) > 1 and not self.confined:
            region = proposal.draw_regions(len(state.phi), rng)
            state, _ = moves.independence_move(target, proposal, state, region, rng)
        for _ in range(TUNING.componentwise_moves):
            state, chance = moves.componentwise_move(target, proposal, state, self.share, rng)
            excess = chance.mean() - TUNING.componentwise_acceptance
            self.share = adapted(self.share, rate, excess, largest=1)
        return state

    def _move_phi_together(self, state: State, rng: np.random.Generator, rate: float) -> State:
        target, proposal, (chains, size) = self.target, self.proposal, state.phi.shape
        several = len(target.centres) > 1
        for number in range(TUNING.phi_moves if several or size else 0):
            if number and size > TUNING.many_hyperparameters:
                state, chance = moves.crank_nicolson_move(target, proposal, state, self.angle, rng)
                excess = chance.mean() - TUNING.crank_nicolson_acceptance
                self.angle = adapted(self.angle, rate, excess)
            else:
                region = state.region if self.confined else proposal.draw_regions(chains, rng)
                state, _ = moves.independence_move(target, proposal, state, region, rng)
        if size:
            state, chance = moves.random_walk_move(target, proposal, state, self.stride, rng)
            excess = chance.mean() - TUNING.random_walk_acceptance
            self.stride = adapted(self.stride, rate, excess, largest=np.inf)
        return state

    def record(self, state: State, rng: np.random.Generator) -> Draws:
        self._log_ratios.append(self.proposal.log_ratio(state))
        return self.target.record(state, False, rng)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        """By a bridge between the recorded states and fresh ones from the proposal."""
        recorded, proposal = np.array(self._log_ratios), self.proposal
        count, chains = max(4, len(recorded) // 2), recorded.shape[1]
        fresh = [proposal.log_ratio(proposal.draw(self.target, chains, rng)) for _ in range(count)]
        return bridge(recorded, np.array(fresh))

    def _adapt(self, state: State, length: int, rng: np.random.Generator) -> tuple[State, Window]:
        window = Window()
        for iteration in range(length):
            state, _ = self.step(state, rng, adaptation_rate(iteration))
            window.add(state)
        return state, window


def first_state(target: Target, modes: list[LaplaceComponent], chains: int) -> State:
    """The chains are shared among all the solutions, so that R-hat tells if they cannot meet."""
    region = np.arange(chains) % len(modes)
    phi, z = np.array([modes[s].phi for s in region]), np.zeros((chains, *modes[0].kappa.shape))
    whitening = target.whiten(region, phi)
    for s, mode in enumerate(modes):
        if mode.xi is not None:
            z[region == s] = whitening.to_z(np.broadcast_to(mode.xi, z.shape))[region == s]
    # theta0 is the one place where the simulator is known to be defined.
    lost = ~np.isfinite(target.state(region, phi, z, whitening).log_weight)
    z[lost] = whitening.to_z(np.zeros_like(z))[lost]
    return target.state(region, phi, z, whitening)
