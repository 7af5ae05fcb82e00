"""The moves for a simulator that bends, but whose slope changes little within the posterior."""

import numpy as np

from ..laplace.modes import Mode
from ..linalg import Array
from ..mcmc.evidence import Evidence, bridge
from ..mcmc.hamiltonian import Paths, adaptation_rate
from ..mcmc.state import State, Target
from ..mcmc.trace import Draws, record
from ..mcmc.window import Window
from .delayed_acceptance import ScreenedJumps
from .straightened import Straightened

_TRIALS = 128
_MOST_UNSOLVED = 2  # of the trials
_GENTLE, _STEEP = 0.5, 1.3  # sds of their log weights
_NEGLECTED = 3  # in log weight above the trials' mean, at a mode that jumps would seldom reach
_TUNING = 8  # paths
_SELDOM = 4  # jumps to a path, where the bend is gentle


def straightened_weight(linear: Target, modes: list[Mode]) -> float:
    """The greatest log weight at the modes. It is not finite if jumps cannot reach them all."""
    if any(mode.xi is not None for mode in modes):
        return np.inf
    target = Straightened(**vars(linear))
    return float(np.max([target.log_weight_at(mode.phi[None], mode.kappa[None]) for mode in modes]))


class StraightenedJumps:
    """Screened jumps in straightened coordinates, and Hamiltonian paths to where they cannot go."""

    name = "straightened"

    def __init__(self, screened: ScreenedJumps) -> None:
        """`screened` has learnt the marginal of the linearisation that is to be straightened."""
        self.screened, self.wide = screened, screened.target
        self.target = Straightened(**vars(screened.target))
        self.paths, self.period = Paths(), 1
        self._iterations = 0
        self._trials: list[Array] = []  # the log of the exact density over the cheap one
        self._visited: list[Array] = []  # likewise

    def start(self, chains: int, modes: list[Mode], rng: np.random.Generator) -> State | None:
        """None if the simulator bends too much, or if the jumps would miss one of the `modes`."""
        at_modes = straightened_weight(self.screened.target, modes)
        if not np.isfinite(at_modes):
            return None
        for _ in range(_TRIALS // chains):
            trial = self.target.draw(self.screened.jumps.start(chains, rng), rng)
            self._trials.append(self.screened.correction(trial))
            if np.count_nonzero(~np.isfinite(self._trials)) > _MOST_UNSOLVED:
                return None
        weights = np.array(self._trials)[np.isfinite(self._trials)]
        if weights.std() > _STEEP or at_modes > weights.mean() + _NEGLECTED:
            return None
        self.period = _SELDOM if weights.std() < _GENTLE else 1
        return self._warm_up(trial, rng)

    def _warm_up(self, state: State, rng: np.random.Generator) -> State | None:
        window = Window()
        for _ in range(max(4, _TRIALS // len(state.phi))):
            state = self.screened.jump(self.target, state, rng)
            if np.isfinite(state.log_weight).all():
                window.add(state)
        if not window.phi or not window.frequented():
            return None
        self.wide = window.averaged(self.wide)
        state = self.wide.adopt(state, rng)
        for iteration in range(_TUNING):
            state = self.paths(self.wide, state, rng, adaptation_rate(iteration))
        return self.target.adopt(state, rng)

    def __call__(self, state: State, rng: np.random.Generator) -> State:
        self._iterations += 1
        if self._iterations % self.period == 0:
            state = self.target.adopt(self.paths(self.wide, self.wide.adopt(state, rng), rng), rng)
        return self.screened.jump(self.target, state, rng)

    def record(self, state: State, rng: np.random.Generator) -> Draws:
        self._visited.append(self.screened.correction(state))
        return record(self.target, state, False, rng)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        cheap, visited = self.screened.jumps.evidence(), np.array(self._visited)
        correction = bridge(visited, np.array(self._trials))
        return Evidence(cheap.log + correction.log, float(np.hypot(cheap.error, correction.error)))
