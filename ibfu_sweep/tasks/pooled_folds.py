"""A pool's folds: from its draws reweighted to forget them, or from a pool of their own."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..engine.assessment import assess
from ..engine.bands import Weighting
from ..engine.draws import Sample
from ..engine.linalg import Array, Indices, Mask
from ..engine.pooling.case_deletion import CaseDeletion, Moved, can_delete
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

# Over min_ess. A prediction's score needs fewer draws than the tails of every field do.
_TRIED_ESS = (0.8, 4)  # with which reweighting is tried: the second for the runs that need it
_NEEDED_ESS = 0.25  # that must be left
_LEAST_ESS = 100
_LOST = 4  # in log weight below the median, where a draw has fallen off the fold's posterior
_MOST_LOST = 0.05  # of a run's draws. The rest could look well, and lack a mode.


def refitted_folds(
    context: Context, run: Settings, fold: int, solver: Solver, pool: Pool, rng: np.random.Generator
) -> HeldOut:
    """For each row of the pool's weights. The pool is of the other observations."""
    problem, (kept, logs) = context.seen(run), subsample(pool.weights, _ess(run), rng)
    posterior = _weighted(solver, pool.draws.sample().pick(kept), logs)
    return held_out(problem, fold_rows(problem, run)[fold], posterior, rng)


def reweighted_folds(
    context: Context, runs: Sequence[Settings], solver: Solver, pool: Pool, rng: np.random.Generator
) -> Iterator[tuple[int, int, Columns]]:
    """Each run's place, fold and predictions, where those can be trusted."""
    problem = context.seen(first := runs[0])
    folds = fold_rows(problem, first)
    models = [context.model(problem.without(rows), first) for rows in folds]
    wanted = np.outer([can_delete(solver.model, each) for each in models], np.ones(len(runs), bool))
    for factor in _TRIED_ESS:
        if not len(members := np.flatnonzero(wanted.any(0))):
            return
        kept, logs = subsample(pool.weights[members], factor * _ess(first), rng)
        deletion = CaseDeletion(solver, pool.draws.sample().pick(kept), rng)
        chain = None if pool.chain is None else np.unique(pool.chain[kept], return_inverse=True)[1]
        for k in np.flatnonzero(wanted.any(1)).tolist():
            part = DataSpace(models[k].under(solver.model.hyperprior))
            moved = deletion.without(
                part, np.delete(np.arange(len(problem.observations.y)), folds[k])
            )
            posterior = _weighted(part, moved.draws, logs + moved.log_ratios)
            found = held_out(problem, folds[k], posterior, rng)
            ess, sound = _judged(logs, moved, found, chain)
            need = max(_NEEDED_ESS * first.min_ess, _LEAST_ESS)
            for j in np.flatnonzero(wanted[k, members] & sound & (ess >= need)):
                yield int(members[j]), k, found.of(j)
            # More draws may mend it, unless it is far short.
            wanted[k, members] &= ~(sound & (ess >= need)) & (ess * _TRIED_ESS[-1] >= need)


def fold_rows(problem: Problem, run: Settings) -> list[Indices]:
    assert run.cv
    return split(problem, run.cv, run.noise_along)


def _ess(run: Settings) -> float:
    return max(run.min_ess, _LEAST_ESS / _NEEDED_ESS)


def _weighted(solver: Solver, draws: Sample, logs: Array) -> Posterior:
    weights = normalised(logs)[0]
    return Posterior(solver, draws, Weighting(weights, np.zeros((len(weights), 0), np.intp)))


def _judged(logs: Array, moved: Moved, found: HeldOut, chain: Indices | None) -> tuple[Array, Mask]:
    """Each run's ESS for its predictions, and whether its weights' tails let that be believed."""
    ess = assess(normalised(logs + moved.log_ratios)[0], found.means, chain).ess
    lost = normalised(logs)[0] @ (moved.misfits < np.median(moved.misfits) - _LOST)
    return ess, (smooth(logs + moved.log_ratios)[1] <= MAX_PARETO_K) & (lost <= _MOST_LOST)
