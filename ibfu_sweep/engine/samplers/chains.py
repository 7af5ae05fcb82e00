"""Run a sampler until its chains agree."""

import itertools
import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from ..draws import Draws
from ..mcmc.evidence import Evidence
from ..mcmc.regions import Group, stuck_chain_state
from ..solvers.solver import Solver
from ..tuning import TUNING
from .algorithm1 import Algorithm1
from .goal import Convergence, Goal
from .sampler import Position, Sampler, Start
from .transported import Transported

SAMPLERS: dict[str, type[Sampler]] = {"fast": Transported, "algorithm1": Algorithm1}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Chains:
    draws: Draws  # with leading axes (chains, iterations)
    converged: bool
    ess_min: float
    rhat_max: float
    acceptance: float
    steps: int  # draws made since warm-up, over all chains, before thinning
    sampling_seconds: float  # CPU time since warm-up
    evidence: Evidence | None
    moves: str
    declined: str | None
    approximate: str | None = None  # in what way, if the solver is only that


def sample(
    solver: Solver,
    rng: np.random.Generator,
    min_ess: float,
    max_draws: int,
    algorithm: str = "fast",
    modes: Group | None = None,
) -> Chains:
    """Sample the exact posterior until every reported quantity has `min_ess`, or to the cap."""
    start = Start(solver, rng, modes)
    return sample_until(Convergence(solver.model, min_ess), start, max_draws, algorithm)


def sample_until(goal: Goal, start: Start, max_draws: int, algorithm: str = "fast") -> Chains:
    """The last third of the draws is never given up for a restart."""
    cap, spent = max(max_draws // start.chains, 8), 0
    # Proposals may stray where the arithmetic overflows. They get a weight of zero.
    with np.errstate(all="ignore"):
        for restarts in itertools.count():
            _log.debug("warming up")
            state = (sampler := SAMPLERS[algorithm](start)).warm_up()
            watched = (2 * cap // 3 - spent) * (
                sampler.restarts and restarts < TUNING.most_restarts
            )
            chains = _run(sampler, state, start, goal, cap - spent, watched)
            spent += chains.steps // start.chains
            if chains.converged or spent >= cap:
                break
            start.groups.append([stuck_chain_state(start.model, chains.draws, start.groups[0][0])])
    return replace(chains, steps=spent * start.chains)


def _run(
    sampler: Sampler[Position], state: Position, start: Start, goal: Goal, cap: int, watched: int
) -> Chains:
    """For at most `cap` iterations. In the first `watched`, it stops if the chains stick."""
    started, kept = time.process_time(), list[Draws]()  # thinned by halves, to fit the goal's room
    stride, done, accepted, words = 1, 0, 0.0, ""
    until = max(TUNING.least_iterations, goal.first_draws / start.chains)
    while True:
        while done < min(until, cap):
            state, acceptance = sampler.step(state)
            if done % stride == 0:
                kept.append(sampler.record(state))
            if len(kept) > goal.room(start.chains):
                kept, stride = kept[::2], 2 * stride
            done, accepted = done + 1, accepted + acceptance
            _log.debug(f"sampling, {done * start.chains} draws{words}")
        draws, steps = Draws.joined(kept, np.stack, axis=1), done * start.chains
        reached = goal.judge(draws, steps)
        further = 1 / max(reached.share, 1e-3)
        left_s = (time.process_time() - started) * (min(further, cap / done) - 1)
        words = f", {reached.words}" + f", about {left_s / 60:.0f} min to go" * (left_s > 60)
        stuck = TUNING.patience <= done <= watched and steps > TUNING.stuck * reached.ess
        if (reached.converged and further <= 1) or (stuck and not reached.converged) or done >= cap:
            break
        until = done * np.clip(further, 1.15, 2)
    seconds, evidence = time.process_time() - started, sampler.evidence()
    found = reached.converged, reached.ess, reached.rhat, accepted / done, steps, seconds, evidence
    return Chains(draws, *found, sampler.moves, sampler.declined)
