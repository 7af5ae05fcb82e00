"""Try the samplers in order, and run the first that suits until its chains agree."""

import itertools
import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from ..diagnostics import diagnose
from ..draws import Draws, quantities
from ..laplace.initialise import stuck_chain_state
from ..mcmc.evidence import Evidence
from ..model import Model
from ..tuning import TUNING
from .algorithm1 import Algorithm1
from .delayed_acceptance import DelayedAcceptance
from .hmc import HMCWithinGibbs
from .koh import JointIndependenceSampler
from .rto import RandomizeThenOptimize
from .sampler import Declined, Position, Sampler, Start

# For each `sampler.algorithm`, the cheapest first. Results store the keys, in the column `moves`.
SAMPLERS: dict[str, dict[str, type[Sampler]]] = {
    "fast": {
        "screened": DelayedAcceptance,
        "straightened": RandomizeThenOptimize,
        "constant": JointIndependenceSampler,
        "hamiltonian": HMCWithinGibbs,
    },
    "algorithm1": {"algorithm1": Algorithm1},
}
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
    moves: str = ""  # the sampler's key
    declined: tuple[str, ...] = ()  # each sampler that was tried before it, and its reason


def sample(
    model: Model, rng: np.random.Generator, min_ess: float, max_draws: int, algorithm: str = "fast"
) -> Chains:
    """Sample the exact posterior until every reported quantity has `min_ess`, or to the cap."""
    start, declined = Start(model, rng), list[str]()
    for moves, kind in SAMPLERS[algorithm].items():
        # Proposals may stray where the arithmetic overflows. They get a weight of zero.
        with np.errstate(all="ignore"):
            result = _attempt(kind, start, min_ess, max(max_draws // start.chains, 8))
        if isinstance(result, Chains):
            return replace(result, moves=moves, declined=tuple(declined))
        declined.append(f"{kind.__name__}: {result.reason}")
    raise ValueError(f"every sampler declined. {'; '.join(declined)}")


def _attempt(kind: type[Sampler], start: Start, min_ess: float, cap: int) -> Chains | Declined:
    """For `cap` iterations in all. The last third of them is never given up for a restart."""
    spent = 0
    for restarts in itertools.count():
        _log.debug("warming up")
        if isinstance(ready := kind.warm_up(start), Declined):
            return ready
        to_restart = (2 * cap // 3 - spent) * (restarts < TUNING.most_restarts)
        watched = {"continue": 0, "decline": cap, "restart": to_restart}[kind.when_stuck]
        chains = _run(*ready, start, min_ess, cap - spent, watched)
        spent += chains.steps // start.chains
        if chains.converged or spent >= cap:
            break
        if kind.when_stuck == "decline":
            return Declined(f"its chains stuck, with {chains.acceptance:.0%} of moves accepted")
        start.groups.append([stuck_chain_state(start.model, chains.draws, start.groups[0][0])])
    return replace(chains, steps=spent * start.chains)


def _run(
    sampler: Sampler[Position], state: Position, start: Start, ess: float, cap: int, watched: int
) -> Chains:
    """To `ess`, or for `cap` iterations. In the first `watched`, it stops if the chains stick."""
    model, rng, started = start.model, start.rng, time.process_time()
    kept: list[Draws] = []  # thinned by halves, so that it holds at most `room`
    room, stride, done, accepted = max(200, int(10 * ess / start.chains)), 1, 0, 0.0
    goal = max(TUNING.least_iterations, TUNING.first_margin * ess / start.chains)
    reached = ""
    while True:
        while done < min(goal, cap):
            state, info = sampler.step(state, rng)
            if done % stride == 0:
                kept.append(sampler.record(state, rng))
            if len(kept) > room:
                kept, stride = kept[::2], 2 * stride
            done, accepted = done + 1, accepted + info.acceptance
            _log.debug(f"sampling, {done * start.chains} draws{reached}")
        draws, steps = Draws.joined(kept, np.stack, axis=1), done * start.chains
        checks = diagnose(quantities(model, draws))
        least = float(np.nan_to_num(np.minimum(checks.ess_bulk, checks.ess_sd)).min())
        rhat = float(np.nan_to_num(checks.rhat, nan=np.inf, posinf=np.inf).max())
        reached = f", ESS {least:.0f} of {ess:.0f}" + f", R-hat {rhat:.2f}" * (least >= ess)
        converged = least >= ess and rhat <= TUNING.max_rhat
        stuck = TUNING.patience <= done <= watched and steps > TUNING.stuck * least
        if converged or stuck or done >= cap:
            break
        goal = done * np.clip(ess / max(least, 1), 1.15, 2)
    seconds, evidence = time.process_time() - started, sampler.evidence(rng)
    if evidence:
        evidence = evidence._replace(log=evidence.log + model.log_constant)
    return Chains(draws, converged, least, rhat, accepted / done, steps, seconds, evidence)
