"""Run a sampler until its chains agree."""

import itertools
import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from ..diagnostics import diagnose
from ..draws import Draws, quantities
from ..mcmc.evidence import Evidence
from ..mcmc.regions import Group, stuck_chain_state
from ..solvers.solver import Solver
from ..tuning import TUNING
from .algorithm1 import Algorithm1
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
    """Sample the exact posterior until every reported quantity has `min_ess`, or to the cap.

    The last third of the draws is never given up for a restart.
    """
    start, spent = Start(solver, rng, modes), 0
    cap = max(max_draws // start.chains, 8)
    # Proposals may stray where the arithmetic overflows. They get a weight of zero.
    with np.errstate(all="ignore"):
        for restarts in itertools.count():
            _log.debug("warming up")
            state = (sampler := SAMPLERS[algorithm](start)).warm_up()
            watched = (2 * cap // 3 - spent) * (
                sampler.restarts and restarts < TUNING.most_restarts
            )
            chains = _run(sampler, state, start, min_ess, cap - spent, watched)
            spent += chains.steps // start.chains
            if chains.converged or spent >= cap:
                break
            start.groups.append([stuck_chain_state(start.model, chains.draws, start.groups[0][0])])
    return replace(chains, steps=spent * start.chains)


def _run(
    sampler: Sampler[Position], state: Position, start: Start, ess: float, cap: int, watched: int
) -> Chains:
    """To `ess`, or for `cap` iterations. In the first `watched`, it stops if the chains stick."""
    model, started = start.model, time.process_time()
    kept: list[Draws] = []  # thinned by halves, so that it holds at most `room`
    room, stride, done, accepted = max(200, int(10 * ess / start.chains)), 1, 0, 0.0
    goal = max(TUNING.least_iterations, TUNING.first_margin * ess / start.chains)
    reached = ""
    while True:
        while done < min(goal, cap):
            state, acceptance = sampler.step(state)
            if done % stride == 0:
                kept.append(sampler.record(state))
            if len(kept) > room:
                kept, stride = kept[::2], 2 * stride
            done, accepted = done + 1, accepted + acceptance
            _log.debug(f"sampling, {done * start.chains} draws{reached}")
        draws, steps = Draws.joined(kept, np.stack, axis=1), done * start.chains
        checks = diagnose(quantities(model, draws))
        least = float(np.nan_to_num(np.minimum(checks.ess_bulk, checks.ess_sd)).min())
        rhat = float(np.nan_to_num(checks.rhat, nan=np.inf, posinf=np.inf).max())
        reached = f", ESS {least:.0f} of {ess:.0f}" + f", R-hat {rhat:.2f}" * (least >= ess)
        left_s = (time.process_time() - started) * (min(ess / max(least, 1), cap / done) - 1)
        reached += f", about {left_s / 60:.0f} min to go" * (left_s > 60)
        converged = least >= ess and rhat <= TUNING.max_rhat
        stuck = TUNING.patience <= done <= watched and steps > TUNING.stuck * least
        if converged or stuck or done >= cap:
            break
        goal = done * np.clip(ess / max(least, 1), 1.15, 2)
    seconds, evidence = time.process_time() - started, sampler.evidence()
    found = least, rhat, accepted / done, steps, seconds, evidence
    return Chains(draws, converged, *found, sampler.moves, sampler.declined)
