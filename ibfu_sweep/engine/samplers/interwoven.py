"""For a nonlinear simulator of one output: compiled Hamiltonian paths, and interweaving.

It has the regions and the proposal of `hmc`. Its iteration is in `compiled/chain.h`.
"""

from typing import Final, Self

import numpy as np

from ..compiled.library import has_coroutines, why_missing
from ..compiled.surface import MOST_INPUTS, Surface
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

_UNREFINED, _PATH, _JUMP = range(3)  # among `Visits.chances`


class Interwoven:
    when_stuck: Final = "restart"

    def __init__(self, start: Start) -> None:
        self.model, modes = start.model, [group[0] for group in start.groups]
        self.target = Target.tangent(start.model, *(mode.kappa for mode in modes))
        self.proposal, self.step_size = Proposal(start.groups), 0.5
        self.confined = True  # whether each chain keeps to its region
        self.curved = False  # whether independence moves fail, so that costlier ones are needed
        count, d, m = self.target.centres.shape
        self.regressions = np.tile(np.eye(d)[..., None], (count, 1, 1, m))
        self.loose = -1  # the kappa that no move holds
        self._guide()
        state = first_state(self.target, modes, start.chains)
        xi = state.whitening.to_xi(state.z)
        self.chains = CompiledChains(start.model, state.region, state.phi, xi)
        self._log_ratios: list[Array] = []

    @classmethod
    def warm_up(cls, start: Start) -> tuple[Self, Visits] | Declined:
        model, rng = start.model, start.rng
        if not model.varying:
            return Declined("the parameters are constant")
        if reason := why_missing():
            return Declined(reason)
        if model.data.outputs > 1 or len(model.data) > MOST_INPUTS:
            return Declined(f"there are several outputs, or over {MOST_INPUTS} inputs")
        if not (isinstance(model.response, Surface) or (model.exact and has_coroutines())):
            return Declined("eta cannot be called from compiled code")
        sampler = cls(start)
        for number, rounds in enumerate(TUNING.interwoven_windows, 1):
            # Otherwise a minor solution is deserted before its proposal has been fitted.
            sampler.confined = number < len(TUNING.interwoven_windows)
            sampler._refit(sampler._adapt(rounds, rng)[0])
        window, visits = sampler._adapt(2, rng)
        if visits.chances[..., _JUMP].mean() < TUNING.curved_below:
            sampler.curved = True
            if model.parameters > 1:
                sampler.loose = int((visits.slope**2).sum((0, 1, 3)).argmax())
            sampler._refit(window)
            sampler._refit(sampler._adapt(TUNING.curved_window, rng)[0])
            window, visits = sampler._adapt(3, rng)
        if len(start.groups) > 1:
            sampler.proposal.fit_z(window)
            sampler._guide()
        return sampler, visits

    def step(self, state: Visits, rng: np.random.Generator) -> tuple[Visits, StepInfo]:
        """Several iterations, since one costs less than recording it."""
        visits = self._advance(TUNING.iterations_a_step, rng)
        self._log_ratios.append(visits.log_ratios)
        return visits, StepInfo(visits.chances[..., _PATH].mean())

    def record(self, state: Visits, rng: np.random.Generator) -> Draws:
        return complete(self.model, state.phi[-1], state.kappa[-1], rng, state.antithetic)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        """By a bridge between the chains' states and the proposals that had a fresh z."""
        ratios = np.array(self._log_ratios)
        return bridge(np.concatenate(ratios[:, ::2, :, 0]), np.concatenate(ratios[:, 1::2, :, 1]))

    def _advance(self, iterations: int, rng: np.random.Generator) -> Visits:
        steps = min(TUNING.most_leapfrog_steps, int(np.ceil(QUARTER_TURN / self.step_size)))
        size = min(self.step_size, QUARTER_TURN / steps)
        candidates = self.curved * TUNING.candidates
        controls = Controls(self.confined, candidates, steps, size, TUNING.energy_tolerance)
        return self.chains.advance(self.regions, controls, iterations, rng)

    def _adapt(self, rounds: int, rng: np.random.Generator) -> tuple[Window, Visits]:
        window = Window()
        for _ in range(rounds):
            window.add_visits(visits := self._advance(3, rng))
            excess = visits.chances[..., _UNREFINED].mean() - TUNING.unrefined_paths
            self.step_size = adapted(self.step_size, 2, excess)
        return window, visits

    def _refit(self, window: Window) -> None:
        self.proposal.fit_phi(window)
        self.target = window.averaged(self.target)
        for s, kappa in window.by_region("kappa").items():
            centred = (kappa - kappa.mean(0)).reshape(len(kappa), -1)
            first, old = kappa[..., 0] - kappa[..., 0].mean(0), self.regressions[s]
            first[:, np.arange(len(old)) == self.loose] = 0
            ridge = np.diag(10 * first.var(0) + 1e-12)  # towards the old, with ten draws' weight
            moments = first.T @ centred + ridge @ old.reshape(len(old), -1)
            old[:] = np.linalg.solve(first.T @ first + ridge, moments).reshape(old.shape)
        self._guide()

    def _guide(self) -> None:
        self.regions = guidance(self.target, self.proposal, self.regressions, self.loose)
