"""Many runs of a sweep, or one fold of each, from one pool of weighted draws."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..engine.bands import Weighting
from ..engine.fit import under_constraints
from ..engine.hyperprior import Hyperprior
from ..engine.mcmc.evidence import Evidence
from ..engine.pooling.hyperprior_set import HyperpriorSet
from ..engine.pooling.importance import importance_pool
from ..engine.pooling.mbar import mbar_pool
from ..engine.pooling.pool import Declined, Pooled
from ..engine.posterior import Posterior
from ..engine.preparation import Prepared
from ..engine.solvers.data_space import DataSpace
from ..scoring.folds import split
from ..search.blocks import Block
from ..store.journal import Record
from ..study.problem import Problem
from .context import Context
from .fold import fold_record, held_out
from .models import specify
from .records import ok_row, records

# The cheapest first. Results store the keys, in the column `moves`.
_POOLS = {"importance": importance_pool, "anchors": mbar_pool}
_RESAMPLED = 2  # draws for each of min_ess, from which a run's intervals come
_LEAST_ESS = 200  # below which a pool's parts disagree by chance
_FOLD_DRAWS = 800


class _Made(NamedTuple):
    pooled: Pooled
    posterior: Posterior  # of the runs that are served
    columns: dict[str, str | None]
    rng: np.random.Generator
    members: list[Hyperprior]


@dataclass(frozen=True)
class PoolTask:
    runs: Block
    patience_s: float  # after which it starts nothing long
    fold: int | None = None  # to hold out and predict, in place of the fit to all the observations

    def run(self, context: Context) -> list[Record]:
        """Only for the runs that the pool serves, which share its CPU time."""
        return self._fit(context) if self.fold is None else self._predict(context, self.fold)

    def _fit(self, context: Context) -> list[Record]:
        started = time.process_time()
        if not (made := self._pool(context, context.problem)):
            return []
        (pool, found, served), rows = made.pooled, []
        shared = {"strategy": "pooled", "converged": True, "draws": len(pool.draws.phi)}
        evidences, errors = np.c_[pool.log_evidence, pool.evidence_error], pool.sd_error(found)
        shares: dict = {}
        for j in np.flatnonzero(served):
            evidence = under_constraints(
                Evidence(*evidences[j]), pool.model.under(made.members[j]), shares
            )
            row = ok_row(context, self.runs[j], found.ess[j], found.rhat[j], evidence)
            rows.append(row | made.columns | shared | {"mc_error_sd": float(errors[j])})
        done = list(records(context.problem, rows, made.posterior, made.rng))
        for row in rows:
            row["cpu_seconds"] = (time.process_time() - started) / len(rows)
        return done

    def _predict(self, context: Context, fold: int) -> list[Record]:
        problem, scheme, started = context.problem, self.runs[0].cv, time.process_time()
        assert scheme
        rows = split(problem, scheme, self.runs[0].noise_along)[fold]
        if not (made := self._pool(context, problem.without(rows))):
            return []
        found = list(held_out(problem, rows, made.posterior.thinned(_FOLD_DRAWS), made.rng))
        seconds = (time.process_time() - started) / len(found)
        ids = [self.runs[j].run_id(problem) for j in np.flatnonzero(made.pooled.served)]
        pairs = zip(ids, found, strict=True)
        return [fold_record(run_id, fold, columns, True, seconds) for run_id, columns in pairs]

    def _pool(self, context: Context, problem: Problem) -> _Made | None:
        """The random stream, too, depends on no observation that `problem` lacks."""
        first, deadline = self.runs[0], time.monotonic() + self.patience_s
        model = context.model(problem, first)
        members = [model.hyperprior_of(specify(problem, run)) for run in self.runs]
        rng = np.random.default_rng([int(run.run_id(problem), 16) for run in self.runs])
        prepared = Prepared.of(HyperpriorSet(DataSpace(model), members).model, rng, dense=True)
        priors = HyperpriorSet(prepared.solver, members)
        min_ess, declined = max(first.min_ess, _LEAST_ESS), list[str]()
        for moves, make in _POOLS.items():
            with np.errstate(all="ignore"):
                result = make(priors, rng, min_ess, first.max_draws, deadline)
            columns = {"moves": moves, "declined": "; ".join(declined) or None}
            if not isinstance(result, Declined) and result.served.any():
                break
            result = result if isinstance(result, Declined) else Declined("it served no run")
            declined.append(f"{make.__name__}: {result.reason}")
        if isinstance(result, Declined):
            return None
        pool = result.pool
        with np.errstate(all="ignore"):  # direct fits will mend that, or say so
            if prepared.shortfall(
                pool.draws.pick(rng.choice(len(pool.draws.phi), 1000, p=pool.weights.mean(0)))
            )[0]:
                return None
        weighting = Weighting.resampled(pool.weights[result.served], int(_RESAMPLED * min_ess), rng)
        return _Made(result, Posterior(priors.solver, pool.draws, weighting), columns, rng, members)
