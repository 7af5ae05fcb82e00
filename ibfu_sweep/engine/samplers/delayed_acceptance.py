"""The move for a simulator that is close to linear wherever the posterior lies."""

import numpy as np

from ..laplace.marginal import TabulatedMarginal
from ..laplace.modes import Mode
from ..linalg import Array
from ..mcmc.evidence import Evidence
from ..mcmc.independence import Jumps
from ..mcmc.mixture import Mixture, log_sum
from ..mcmc.state import State, Target, decide
from ..mcmc.trace import Draws, record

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
        self._cheap = np.zeros((0, 0)), np.zeros(0)  # the last phi of the chains, and its marginal
        self._corrections: list[Array] = []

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
        state = self.jump(self.target, state, rng)
        self._corrections.append(self.correction(state))
        return state

    def jump(self, target: Target, state: State, rng: np.random.Generator) -> State:
        """`target` has the same surrogate as this move's own, in any coordinates."""
        before = self._marginal_of(state)
        phi, after = self.jumps(state.phi, before, rng)
        proposed = target.draw(phi, rng)
        tabulation = (proposed.frame.log_marginal - after) - (state.frame.log_marginal - before)
        state = decide(state, proposed, tabulation, rng)[0]
        self._cheap = state.phi.copy(), np.where((state.phi == phi).all(1), after, before)
        return state

    def correction(self, state: State) -> Array:
        """The log of the exact density over the cheap one."""
        return state.frame.log_marginal - self._marginal_of(state) + state.log_weight

    def _marginal_of(self, state: State) -> Array:
        phi, values = self._cheap
        return values if np.array_equal(phi, state.phi) else self.marginal(state.phi)

    def record(self, state: State, rng: np.random.Generator) -> Draws:
        return record(self.target, state, self.linear, rng)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        cheap, corrections = self.jumps.evidence(), np.concatenate(self._corrections)
        correction = np.log(len(corrections)) - log_sum(-corrections)
        error = np.hypot(cheap.error, corrections.std() / np.sqrt(len(corrections)))
        return Evidence(float(cheap.log + correction), float(error))
