"""A pool's folds: from its draws reweighted to forget them, or from a pool of their own."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..engine.assessment import assess
from ..engine.bands import Weighting
from ..engine.draws import Sample
from ..engine.linalg import Array, Indices
from ..engine.pooling.case_deletion import Deletion, Whole, can_delete
from ..engine.pooling.multiple_importance import normalised
from ..engine.pooling.pool import Pool
from ..engine.pooling.subsampling import subsample
from ..engine.posterior import Posterior
from ..engine.solvers.data_space import DataSpace
from ..engine.solvers.solver import Solver
from ..scoring.folds import split
from ..scoring.smoothing import MAX_PARETO_K, smooth
from ..study.problem import Problem
from ..study.settings import Settings
from .context import Context
from .fold import Columns, HeldOut, held_out

_NEEDED_ESS, _LEAST_ESS = 0.25, 100  # of a fold's predictions: over min_ess, and in all
_OFFERED, _MOVED = 16, 4  # times that: the ESS of the draws that are weighed, and of those moved
_LOST = 4  # in log weight below the median, where a draw has fallen off the fold's posterior
_MOST_LOST = 0.05  # of a run's draws. The rest could look well, and lack a mode.


def refitted_folds(
    context: Context, run: Settings, fold: int, solver: Solver, pool: Pool, rng: np.random.Generator
) -> HeldOut:
    """For each row of the pool's weights. The pool is of the other observations."""
    problem, (kept, logs) = context.seen(run), subsample(pool.weights, _MOVED * _needed(run), rng)
    posterior = _weighted(solver, pool.draws.sample().pick(kept), logs)
    return held_out(problem, fold_rows(problem, run)[fold], posterior, rng, _chains(pool, kept))


def reweighted_folds(
    context: Context, runs: Sequence[Settings], solver: Solver, pool: Pool, rng: np.random.Generator
) -> Iterator[tuple[int, int, Columns]]:
    """Each run's place, fold and predictions, where those can be trusted."""
    problem, whole = context.seen(first := runs[0]), None
    offered, logs = subsample(pool.weights, _OFFERED * (need := _needed(first)), rng)
    for fold, rows in enumerate(fold_rows(problem, first)):
        if not can_delete(solver.model, model := context.model(problem.without(rows), first)):
            continue
        whole = whole or Whole(solver, pool.draws.sample().pick(offered), rng)
        part = DataSpace(model.under(solver.model.hyperprior))
        deletion = Deletion(
            whole, part, np.delete(np.arange(len(problem.observations.y)), rows), rng
        )
        weights = normalised(logs + deletion.log_ratios)[0]
        sound = smooth(logs + deletion.log_ratios)[1] <= MAX_PARETO_K
        if not len(members := np.flatnonzero(sound & ((weights**2).sum(1) <= 1 / need))):
            continue
        kept, own = subsample(weights[members], _MOVED * need, rng)
        draws, misfits = deletion.moved(kept)
        posterior = _weighted(part, draws, own + misfits)
        found = held_out(problem, rows, posterior, rng, chain := _chains(pool, offered[kept]))
        ess = assess(posterior.weighting.weights, found.means, chain).ess
        lost = normalised(own)[0] @ (misfits < np.median(misfits) - _LOST)
        for j in np.flatnonzero((ess >= need) & (lost <= _MOST_LOST)).tolist():
            yield int(members[j]), fold, found.of(j)


def fold_rows(problem: Problem, run: Settings) -> list[Indices]:
    assert run.cv
    return split(problem, run.cv, run.noise_along)


def _needed(run: Settings) -> float:
    """A prediction's score needs fewer draws than the tails of every field do."""
    return max(_NEEDED_ESS * run.min_ess, _LEAST_ESS)


def _chains(pool: Pool, draws: Indices) -> Indices | None:
    return None if pool.chain is None else np.unique(pool.chain[draws], return_inverse=True)[1]


def _weighted(solver: Solver, draws: Sample, logs: Array) -> Posterior:
    weights = normalised(logs)[0]
    return Posterior(solver, draws, Weighting(weights, np.zeros((len(weights), 0), np.intp)))
