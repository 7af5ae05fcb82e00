"""The move for a simulator that is close to linear wherever the posterior lies."""

import numpy as np

from ..linalg import Array
from .evidence import Evidence
from .jumps import Jumps
from .marginal import TabulatedMarginal
from .mixture import Mixture, log_sum
from .modes import Mode
from .state import State, Target, decide
from .trace import Draws, record

# The move serves if the log weights of its draws have a smaller sd than this. It draws kappa from
# a Gaussian, and would linger in tails much heavier than that Gaussian's.
NEARLY_LINEAR = 0.1
LINEAR = 0.003


class ScreenedJumps:
    """Several cheap independence steps on the surrogate's marginal for phi, a fresh draw of kappa
    from the surrogate, and then one correction against the true simulator.

    The cheap steps are reversible for the surrogate, so the correction is the ratio of the two
    states' weights (Liu's surrogate transition).
    """

    name = "screened"

    def __init__(self, target: Target, modes: list[Mode], rng: np.random.Generator) -> None:
        self.target = target
        self.marginal = TabulatedMarginal(target.model, target.surrogates)
        self.jumps = Jumps(self.marginal, Mixture.of_modes(modes), rng)
        self.linear = False
        self._corrections: list[Array] = []  # the log of the exact density over the cheap one

    def start(self, chains: int, rng: np.random.Generator) -> State | None:
        """None if the simulator bends too much for this move."""
        trials = [
            self.target.draw(self.jumps.start(chains, rng), rng)
            for _ in range(max(1, 32 // chains))
        ]
        bend = np.std([trial.log_weight for trial in trials])
        self.linear = bool(bend < LINEAR)
        return self(self(trials[0], rng), rng) if bend < NEARLY_LINEAR else None

    def __call__(self, state: State, rng: np.random.Generator) -> State:
        before = self.marginal(state.phi)
        phi, after = self.jumps(state.phi, before, rng)
        proposed = self.target.draw(phi, rng)
        tabulation = state.frame.log_marginal - before
        self._corrections.append(tabulation + state.log_weight)
        return decide(state, proposed, proposed.frame.log_marginal - after - tabulation, rng)[0]

    def record(self, state: State, rng: np.random.Generator) -> Draws:
        return record(self.target, state, self.linear, rng)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        cheap, corrections = self.jumps.evidence(), np.concatenate(self._corrections)
        correction = np.log(len(corrections)) - log_sum(-corrections)
        error = np.hypot(cheap.error, corrections.std() / np.sqrt(len(corrections)))
        return Evidence(float(cheap.log + correction), float(error))
