"""Many runs, or one fold of each, from one pool of weighted draws."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..engine.bands import Weighting
from ..engine.fit import under_constraints
from ..engine.mcmc.evidence import Evidence
from ..engine.pooling.hyperprior_set import HyperpriorSet
from ..engine.pooling.importance import importance_pool
from ..engine.pooling.mbar import extend, stand
from ..engine.pooling.pool import Declined, Pooled
from ..engine.posterior import Posterior
from ..engine.preparation import Prepared
from ..search.blocks import Runs
from ..store.journal import Record
from ..study.settings import Settings
from .anchors import pack_anchor, unpack_anchors
from .context import Context
from .draws import Stored
from .fold import fold_record
from .models import specify
from .pooled_folds import fold_rows, refitted_folds, reweighted_folds
from .records import ok_row, records

_RESAMPLED = 2  # draws for each of min_ess, from which a run's intervals come
_LEAST_ESS = 200  # below which a pool's parts disagree by chance
_FOLD_ESS = 0.5  # over min_ess, for a pool that has only to predict


class PoolResult(NamedTuple):
    """Its records are only of the runs that it served."""

    records: list[Record]  # of folds, and then of fits
    left: dict[int, float]  # by its place, each other run's share of what it needs
    owed_s: float = 0  # the CPU time that each of those has had so far
    anchor: Stored | None = None  # if one was made, and is still of use
    declined: str | None = None  # why this kind of pool cannot go on


@dataclass(frozen=True)
class PoolTask:
    """One step: an importance pool, or else at most one more anchor."""

    runs: Runs
    centre: Settings  # at which the likelihood is prepared
    fold: int | None = None  # to hold out and predict, in place of the fit to all the observations
    stage: int | None = None  # how many anchors these runs have had. None for an importance pool.
    anchors: tuple[Stored, ...] = field(default=(), compare=False)  # theirs, and any that may help
    sharing: bool = False  # whether later runs may use its anchor
    owed_s: float = 0
    declined: str | None = None  # why no importance pool served them

    def run(self, context: Context) -> PoolResult:
        with np.errstate(all="ignore"):  # a draw where the arithmetic overflows has no weight
            return _Step(self, context).result()


class _Step:
    def __init__(self, task: PoolTask, context: Context) -> None:
        """Random streams, too, depend on no observation that a fold lacks."""
        self.task, self.context, self.started = task, context, time.process_time()
        problem, centre = context.seen(task.centre), task.centre
        if task.fold is not None:
            problem = problem.without(fold_rows(problem, centre)[task.fold])
        model = context.model(problem, centre)
        self.prepared = Prepared.of(model, centre.random_stream(problem), dense=True)
        members = [model.hyperprior_of(specify(problem, run)) for run in task.runs]
        self.priors, self.problem = HyperpriorSet(self.prepared.solver, members), problem
        self.seed = [int(run.run_id(problem), 16) for run in task.runs]
        self.wanted = centre.min_ess * (1 if task.fold is None else _FOLD_ESS)
        self.min_ess = max(self.wanted, _LEAST_ESS)

    def result(self) -> PoolResult:
        task, priors, max_draws = self.task, self.priors, self.task.centre.max_draws
        rng = np.random.default_rng([*self.seed, 0, task.stage or 0])
        if task.stage is None:
            pooled = importance_pool(priors, rng, self.min_ess, max_draws)
            if isinstance(pooled, Declined):
                return self._declined(pooled.reason)
            return self._served(pooled, np.zeros(len(priors)), len(pooled.pool.draws.phi))
        known, stored = unpack_anchors(priors.model, task.anchors), None
        standing = stand(priors, known, self.min_ess) if known else None
        if not (standing and standing.pooled(max_draws).served.any()):
            if not (standing := extend(priors, standing, rng, self.min_ess, max_draws, task.stage)):
                return self._declined("an anchor's chains gave no evidence")
            stored = pack_anchor(priors.model, standing.sampled[-1])
        steps = sum(each.steps for each in standing.sampled)
        result = self._served(standing.pooled(max_draws), standing.progress, steps)
        return result._replace(anchor=stored if result.left or task.sharing else None)

    def _declined(self, reason: str) -> PoolResult:
        left = dict.fromkeys(range(len(self.priors)), 0.0)
        return PoolResult([], left, self._seconds(), declined=reason)

    def _seconds(self) -> float:
        return self.task.owed_s + (time.process_time() - self.started) / len(self.priors)

    def _served(self, pooled: Pooled, progress: np.ndarray, steps: int) -> PoolResult:
        """Its random stream is the same whether the last anchor was made now or read back."""
        rng, owed_s = np.random.default_rng([*self.seed, 1]), self._seconds()
        left = {j: float(progress[j]) for j in np.flatnonzero(~pooled.served).tolist()}
        if not len(served := np.flatnonzero(pooled.served)):
            return PoolResult([], left, owed_s)
        pooled = Pooled(pooled.pool.of(served), pooled.assessment.pick(served), pooled.served)
        pool, weights = pooled.pool, pooled.pool.weights
        some = pool.draws.pick(rng.choice(weights.shape[1], 1000, p=weights.mean(0)))
        if approximate := self.prepared.shortfall(some)[0]:
            return self._declined(approximate)  # direct fits will mend that, or say so
        runs = [self.task.runs[j] for j in served]
        if (fold := self.task.fold) is None:
            return PoolResult(self._fits(runs, pooled, steps, owed_s, rng), left, owed_s)
        found = refitted_folds(self.context, runs[0], fold, self.priors.solver, pool, rng)
        converged, ids = pooled.assessment.passes(self.wanted).tolist(), self._ids(runs)
        done = [fold_record(k, fold, found.of(j), converged[j], owed_s) for j, k in enumerate(ids)]
        return PoolResult(done, left, owed_s)

    def _fits(
        self,
        runs: list[Settings],
        pooled: Pooled,
        steps: int,
        owed_s: float,
        rng: np.random.Generator,
    ) -> list[Record]:
        """After those of their folds that reweighting can give."""
        started, (pool, found, _), task = time.process_time(), pooled, self.task
        moves = "importance" if task.stage is None else "anchors"
        shared = {"strategy": "pooled", "draws": steps, "moves": moves, "declined": task.declined}
        members = [self.priors.members[j] for j in np.flatnonzero(pooled.served)]
        evidences, rows, shares = (
            np.c_[pool.log_evidence, pool.evidence_error],
            [],
            dict[object, object](),
        )
        for j, converged in enumerate(found.passes(self.wanted).tolist()):
            evidence = under_constraints(
                Evidence(*evidences[j]), pool.model.under(members[j]), shares
            )
            row = ok_row(self.context, runs[j], found.ess[j], found.rhat[j], evidence) | shared
            rows.append(row | {"converged": converged, "mc_error_sd": float(found.sd_error[j])})
        weighting = Weighting.resampled(pool.weights, int(_RESAMPLED * self.min_ess), rng)
        posterior = Posterior(solver := self.priors.solver, pool.draws, weighting)
        fits, folds, ids = (
            list(records(self.problem, rows, posterior, rng, members)),
            [],
            self._ids(runs),
        )
        if task.centre.cv:
            folds = [
                fold_record(ids[j], k, columns, converged=True, cpu=0.0, reweighted=True)
                for j, k, columns in reweighted_folds(self.context, runs, solver, pool, rng)
            ]
        for row in rows:
            row["cpu_seconds"] = owed_s + (time.process_time() - started) / len(rows)
        return folds + fits

    def _ids(self, runs: list[Settings]) -> list[str]:
        return [run.run_id(self.context.problem) for run in runs]
