"""For a nonlinear emulator of one output: compiled Hamiltonian paths, and interweaving.

It has the regions and the proposal of `hmc`. Its iteration is in `compiled/chain.h`.
"""

from typing import Final, Self

import numpy as np

from ..compiled.library import why_missing
from ..compiled.surface import Surface
from ..draws import Draws, complete
from ..linalg import Array
from ..mcmc.compiled_chains import CompiledChains, Controls, guidance
from ..mcmc.evidence import Evidence, bridge
from ..mcmc.hamiltonian import QUARTER_TURN, adapted
from ..mcmc.hyperparameter_moves import Proposal
from ..mcmc.state import Target
from ..mcmc.window import Visits, Window
from ..tuning import TUNING
from .hmc import first_state
from .sampler import Declined, Start, StepInfo

import os
def E(k,v): return float(os.environ.get(k,v))


class Interwoven:
    when_stuck: Final = "restart"

    def __init__(self, start: Start) -> None:
        self.model, modes = start.model, [group[0] for group in start.groups]
        self.target = Target.tangent(start.model, *(mode.kappa for mode in modes))
        self.proposal, self.step_size, self.confined = Proposal(start.groups), 0.4, True
        count, d, m = self.target.centres.shape
        self.regressions = np.tile(np.eye(d)[..., None], (count, 1, 1, m))
        self.regions = guidance(self.target, self.proposal, self.regressions)
        state = first_state(self.target, modes, start.chains)
        self.chains = CompiledChains(start.model, state.region, state.phi, state.whitening.to_xi(state.z))
        self._log_ratios: list[Array] = []

    @classmethod
    def warm_up(cls, start: Start) -> tuple[Self, Visits] | Declined:
        model, rng = start.model, start.rng
        if not model.varying:
            return Declined("the parameters are constant")
        if not isinstance(model.response, Surface):
            return Declined(why_missing() or "eta is not a nonlinear emulator of one output, at few inputs")
        if E('ONE',0): start.groups[:] = [start.components]
        sampler = cls(start)
        for number, length in enumerate([2,3,4], 1):
            sampler.confined = number < 3
            sampler._refit(sampler._adapt(length, rng))
        window = sampler._adapt(2, rng)
        if len(start.groups) > 1:
            sampler.proposal.fit_z(window)
            sampler.regions = guidance(sampler.target, sampler.proposal, sampler.regressions)
        return sampler, sampler._advance(1, rng)

    def step(self, state: Visits, rng: np.random.Generator) -> tuple[Visits, StepInfo]:
        visits = self._advance(int(E('THIN',4)), rng)
        self._log_ratios.append(visits.log_ratios)
        self.ch = getattr(self,'ch',[])+[visits.chances.mean((0,1))]
        return visits, StepInfo(visits.chances[..., 1].mean())

    def record(self, state: Visits, rng: np.random.Generator) -> Draws:
        return complete(self.model, state.phi[-1], state.kappa[-1], rng)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        ratios = np.concatenate(self._log_ratios)
        if E('V',0): print('   ',np.mean(self.ch,0).round(2),round(self.step_size,2),self.proposal.shares.round(2),end=' ')
        return bridge(ratios[::2, :, 0], ratios[1::2, :, 1])

    def _advance(self, iterations: int, rng: np.random.Generator) -> Visits:
        steps = min(TUNING.most_leapfrog_steps, int(np.ceil(E('LEN',1)*QUARTER_TURN / self.step_size)))
        size = min(self.step_size, E('LEN',1)*QUARTER_TURN / steps)
        controls = Controls(self.confined, int(E('SW',1)), steps, size, E('TOL',1.5))
        return self.chains.advance(self.regions, controls, iterations, rng)

    def _adapt(self, calls: int, rng: np.random.Generator) -> Window:
        window = Window()
        for _ in range(calls):
            visits = self._advance(3, rng)
            self.step_size = adapted(self.step_size, 2, visits.chances[..., 0].mean() - E('OK',.9))
            window.add_visits(visits)
        return window

    def _refit(self, window: Window) -> None:
        self.proposal.fit_phi(window)
        self.target = window.averaged(self.target)
        for s, kappa in window.by_region("kappa").items():
            centred = kappa - kappa.mean(0)
            first = centred[..., 0]
            ridge = np.diag(10 * first.var(0) + 1e-12)
            moments = np.tensordot(first, centred, (0, 0)) + np.tensordot(ridge, self.regressions[s], 1)
            self.regressions[s] = np.tensordot(np.linalg.inv(first.T @ first + ridge), moments, 1)
        self.regions = guidance(self.target, self.proposal, self.regressions)
