"""The driver: choose the moves, and run the chains until they agree or the cap is reached."""

import itertools
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from ..diagnostics import diagnose
from ..laplace.initialise import straggler, survey
from ..laplace.modes import Mode
from ..mcmc.evidence import Evidence
from ..mcmc.state import Target
from ..mcmc.trace import Draws, Trace, quantities
from ..model import Model
from .algorithm1 import Algorithm1
from .delayed_acceptance import ScreenedJumps
from .hmc import CurvedMoves
from .koh import ConstantJumps
from .rto import StraightenedJumps, straightened_weight

MAX_RHAT = 1.05
_LEAST_ITERATIONS = 20
_STUCK = 60  # draws for each effective one
_MOST_RESTARTS = 3
_PATIENCE = 100  # iterations before chains can count as stuck

Position = TypeVar("Position")


class Moves(Protocol[Position]):
    name: str

    def __call__(self, state: Position, rng: np.random.Generator) -> Position: ...

    def record(self, state: Position, rng: np.random.Generator) -> Draws: ...

    def evidence(self, rng: np.random.Generator) -> Evidence | None:
        """Less the model's `log_constant`."""


@dataclass(frozen=True)
class Chains:
    draws: Draws  # with leading axes (chains, iterations)
    converged: bool
    ess_min: float
    rhat_max: float
    steps: int  # draws made since warm-up, over all chains, before thinning
    moves: str  # the name of the `Moves`
    sampling_seconds: float  # CPU time since warm-up
    evidence: Evidence | None


def sample(model: Model, rng: np.random.Generator, min_ess: float, max_draws: int) -> Chains:
    """Sample the exact posterior until every reported quantity has `min_ess`."""
    # Proposals may stray where the arithmetic overflows. They get a weight of zero.
    with np.errstate(all="ignore"):
        goal, groups = _Goal(model, rng, min_ess, max_draws), survey(model, rng)
        return _by_jumps(goal, groups) or _by_paths(goal, groups)


def sample_plainly(
    model: Model, rng: np.random.Generator, min_ess: float, max_draws: int
) -> Chains:
    """The same, by the paper's Algorithm 1."""
    with np.errstate(all="ignore"):
        goal, moves = _Goal(model, rng, min_ess, max_draws), Algorithm1(model)
        return goal.run(moves, moves.start(goal.chains, rng), goal.cap)


class _Goal:
    def __init__(self, model: Model, rng: np.random.Generator, min_ess: float, draws: int) -> None:
        self.model, self.rng, self.min_ess = model, rng, min_ess
        self.chains = chain_count(len(model.sites))
        self.cap = max(draws // self.chains, 8)  # iterations

    def run(self, move: Moves[Position], state: Position, cap: int, patience: int = 0) -> Chains:
        """For at most `cap` iterations. In the first `patience`, it gives up if chains stick."""
        chains, min_ess, rng, started = self.chains, self.min_ess, self.rng, time.process_time()
        trace = Trace(max(200, int(10 * min_ess / chains)))
        # The least of many ESS estimates falls short of the count even for independent draws.
        goal = max(_LEAST_ITERATIONS, 1.45 * min_ess / chains)
        while True:
            while trace.iterations < min(goal, cap):
                state = move(state, rng)
                trace.add(partial(move.record, state, rng))
            draws, steps = trace.draws(), trace.iterations * chains
            checks = diagnose(quantities(self.model, draws))
            ess = float(np.nan_to_num(np.minimum(checks.ess_bulk, checks.ess_sd)).min())
            rhat = float(np.nan_to_num(checks.rhat, nan=np.inf, posinf=np.inf).max())
            converged = ess >= min_ess and rhat <= MAX_RHAT
            stuck = _PATIENCE <= trace.iterations <= patience and steps > _STUCK * ess
            if converged or stuck or trace.iterations >= cap:
                break
            goal = trace.iterations * np.clip(min_ess / max(ess, 1), 1.15, 2)
        seconds, evidence = time.process_time() - started, move.evidence(rng)
        if evidence:
            evidence = evidence._replace(log=evidence.log + self.model.log_constant)
        return Chains(draws, converged, ess, rhat, steps, move.name, seconds, evidence)

    def attempt(self, move: Moves[Position], state: Position) -> Chains | None:
        """None if the chains stick."""
        result = self.run(move, state, self.cap, patience=self.cap)
        return result if result.converged or result.steps >= self.cap * self.chains else None


def chain_count(sites: int) -> int:
    """Small problems run more chains, which spreads the cost of each call into NumPy."""
    return 32 if sites <= 50 else 16 if sites <= 150 else 8 if sites <= 400 else 4


def _by_jumps(goal: _Goal, groups: list[list[Mode]]) -> Chains | None:
    """None unless nearly independent draws can be had."""
    model, rng = goal.model, goal.rng
    modes = [mode for group in groups for mode in group]
    if model.constant:
        constant = ConstantJumps(model, modes, rng)
        points = constant.start(goal.chains, rng)
        return goal.attempt(constant, points) if points else None
    target, heads = Target.tangent(model, modes[0].kappa), [group[0] for group in groups]
    if len(groups) > 1 and not np.isfinite(straightened_weight(target, heads)):
        return None
    screened = ScreenedJumps(target, modes, rng)
    if len(groups) == 1 and (state := screened.start(goal.chains, rng)):
        return goal.run(screened, state, goal.cap)
    straightened = StraightenedJumps(screened)
    state = straightened.start(goal.chains, heads, rng)
    return goal.attempt(straightened, state) if state else None


def _by_paths(goal: _Goal, groups: list[list[Mode]]) -> Chains:
    """Chains that stick have found a place that no surrogate suits. Give it one, and restart."""
    spent = 0
    for attempt in itertools.count():
        moves = CurvedMoves(goal.model, groups)
        state = moves.warm_up(moves.start(goal.chains, goal.rng), goal.rng)
        patience = (2 * goal.cap // 3 - spent) * (attempt < _MOST_RESTARTS)
        result = goal.run(moves, state, goal.cap - spent, patience)
        spent += result.steps // goal.chains
        if result.converged or spent >= goal.cap:
            break
        groups = [*groups, [straggler(goal.model, result.draws, groups[0][0])]]
    return replace(result, steps=spent * goal.chains)
