"""For a simulator that is nearly linear: delayed acceptance (Christen and Fox 2005).

The linearised model proposes a whole new state, and the true simulator accepts or rejects it.
"""

from typing import Final, Self

import numpy as np
from scipy.special import logsumexp

from ..draws import Draws
from ..linalg import Array
from ..mcmc.evidence import Evidence
from ..mcmc.state import State
from ..tuning import TUNING
from .sampler import Declined, Start, StepInfo


class DelayedAcceptance:
    when_stuck: Final = "continue"

    def __init__(self, start: Start, linear: bool) -> None:
        self.target, self.transition, self.linear = start.tangent, start.transition, linear
        self._corrections: list[Array] = []

    @classmethod
    def warm_up(cls, start: Start) -> tuple[Self, State] | Declined:
        if not start.model.varying:
            return Declined("the parameters are constant")
        if len(start.groups) > 1:
            return Declined(f"the posterior needs {len(start.groups)} linearisations, not one")
        if declined := start.too_many_hyperparameters():
            return declined
        chains, rng, limit = start.chains, start.rng, TUNING.nearly_linear
        trials = [start.transition.draw(start.tangent, chains, rng) for _ in range(32 // chains)]
        sd = float(np.std([trial.log_weight for trial in trials]))
        if not sd < limit:
            return Declined.nonlinear(sd, limit)
        sampler = cls(start, sd < TUNING.linear)
        return sampler, sampler.step(sampler.step(trials[0], rng)[0], rng)[0]

    def step(self, state: State, rng: np.random.Generator) -> tuple[State, StepInfo]:
        state, chance = self.transition.step(self.target, state, rng)
        self._corrections.append(self.transition.correction(state))
        return state, StepInfo(chance.mean())

    def record(self, state: State, rng: np.random.Generator) -> Draws:
        return self.target.record(state, self.linear, rng)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        """The linearised model's, times the harmonic mean of the corrections, which are near 1."""
        cheap, logs = self.transition.independence.evidence(), np.concatenate(self._corrections)
        error = np.hypot(cheap.error, logs.std() / np.sqrt(len(logs)))
        return Evidence(float(cheap.log + np.log(len(logs)) - logsumexp(-logs)), float(error))
