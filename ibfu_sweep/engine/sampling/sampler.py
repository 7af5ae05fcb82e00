"""The driver: choose the moves, and run the chains until they agree or the cap is reached."""

import itertools
import time
from dataclasses import dataclass, replace

import numpy as np

from ..diagnostics import diagnose
from ..model import Model
from .curved import CurvedMoves
from .screened import ScreenedJumps
from .state import State, Target
from .surrogate import Surrogates
from .survey import straggler, survey
from .trace import Draws, Trace, quantities

MAX_RHAT = 1.05
_LEAST_ITERATIONS = 20
_STUCK = 60  # draws for each effective one
_MOST_RESTARTS = 3
# The screened move serves if the log weights of its draws have a smaller sd than this. It draws
# kappa from a Gaussian, and would linger in tails much heavier than that Gaussian's.
_NEARLY_LINEAR = 0.1
_LINEAR = 0.003


@dataclass(frozen=True)
class Chains:
    draws: Draws  # with leading axes (chains, iterations)
    converged: bool
    ess_min: float
    rhat_max: float
    steps: int  # draws made since warm-up, over all chains, before thinning
    moves: str  # "screened" or "hamiltonian"
    sampling_seconds: float  # CPU time since warm-up


def sample(model: Model, rng: np.random.Generator, min_ess: float, max_draws: int) -> Chains:
    """Sample the exact posterior until every reported quantity has `min_ess`."""
    # Proposals may stray where the arithmetic overflows. They get a weight of zero.
    with np.errstate(all="ignore"):
        return _sample(model, rng, min_ess, max_draws)


def _sample(model: Model, rng: np.random.Generator, min_ess: float, max_draws: int) -> Chains:
    chains = _chain_count(len(model.sites))
    groups = survey(model, rng)
    cap = max(max_draws // chains, 8)

    if len(groups) == 1:
        centre = groups[0][0].kappa[None]
        target = Target(model, Surrogates.tangent(model, centre), centre, np.ones_like(centre))
        jumps = ScreenedJumps(target, groups[0], rng)
        trials = [jumps.start(chains, rng) for _ in range(max(1, 32 // chains))]
        bend = np.std([trial.log_weight for trial in trials])
        if bend < _NEARLY_LINEAR:
            state = trials[0]
            for _ in range(2):
                state = jumps(state, rng)
            return _run(jumps, state, rng, min_ess, cap, linear=bool(bend < _LINEAR))

    # Chains that stick have found a place that no surrogate suits. Give it one, and start again.
    spent = 0
    for attempt in itertools.count():
        moves = CurvedMoves(model, groups)
        state = moves.warm_up(moves.start(chains, rng), rng)
        patience = (2 * cap // 3 - spent) * (attempt < _MOST_RESTARTS)
        result = _run(moves, state, rng, min_ess, cap - spent, patience)
        spent += result.steps // chains
        if result.converged or spent >= cap:
            break
        groups = [*groups, [straggler(model, result.draws, groups[0][0])]]
    return replace(result, steps=spent * chains)


def _chain_count(sites: int) -> int:
    """Small problems run more chains, which spreads the cost of each call into NumPy."""
    return 32 if sites <= 50 else 16 if sites <= 150 else 8 if sites <= 400 else 4


def _run(
    move: ScreenedJumps | CurvedMoves,
    state: State,
    rng: np.random.Generator,
    min_ess: float,
    cap: int,
    patience: int = 0,
    linear: bool = False,
) -> Chains:
    """For at most `cap` iterations. In the first `patience`, it gives up if the chains stick."""
    chains, started = len(state.phi), time.process_time()
    trace = Trace(max(200, int(10 * min_ess / chains)), linear)
    # The least of many ESS estimates falls short of the count even for independent draws.
    goal = max(_LEAST_ITERATIONS, 1.45 * min_ess / chains)
    while True:
        while trace.iterations < min(goal, cap):
            state = move(state, rng)
            trace.add(move.target, state, rng)
        draws = trace.draws()
        checks = diagnose(quantities(move.target.model, draws))
        ess = float(np.nan_to_num(np.minimum(checks.ess_bulk, checks.ess_sd)).min())
        rhat = float(np.nan_to_num(checks.rhat, nan=np.inf, posinf=np.inf).max())
        converged = ess >= min_ess and rhat <= MAX_RHAT
        stuck = 100 <= trace.iterations <= patience and trace.iterations * chains > _STUCK * ess
        if converged or stuck or trace.iterations >= cap:
            name = "screened" if isinstance(move, ScreenedJumps) else "hamiltonian"
            seconds = time.process_time() - started
            return Chains(draws, converged, ess, rhat, trace.iterations * chains, name, seconds)
        goal = trace.iterations * np.clip(min_ess / max(ess, 1), 1.15, 2)
