"""Many runs of a sweep, from one pool of weighted draws."""

import time
from dataclasses import dataclass

import numpy as np

from ..engine.bands import Weighting
from ..engine.pooling.hyperprior_set import HyperpriorSet
from ..engine.pooling.importance import importance_pool
from ..engine.pooling.mbar import mbar_pool
from ..engine.posterior import Posterior
from ..engine.samplers.sampler import Declined
from ..search.blocks import Block
from ..store.journal import Record
from .context import Context
from .models import specify
from .records import ok_row, records

# The cheapest first. Results store the keys, in the column `moves`.
_POOLS = {"importance": importance_pool, "anchors": mbar_pool}
_RESAMPLED = 2  # draws for each of min_ess, from which a run's intervals come
_LEAST_ESS = 200  # below which a pool's parts disagree by chance


@dataclass(frozen=True)
class PoolTask:
    runs: Block
    patience_s: float  # after which it starts nothing long

    def run(self, context: Context) -> list[Record]:
        """Only for the runs that the pool serves, which share its CPU time."""
        problem, first, started = context.problem, self.runs[0], time.process_time()
        deadline, model = time.monotonic() + self.patience_s, context.model(problem, first)
        priors = HyperpriorSet([model.under(specify(problem, run)) for run in self.runs])
        rng = np.random.default_rng([int(run.run_id(problem), 16) for run in self.runs])
        min_ess, declined = max(first.min_ess, _LEAST_ESS), list[str]()
        for moves, make in _POOLS.items():
            with np.errstate(all="ignore"):
                result = make(priors, rng, min_ess, first.max_draws, deadline)
            common = {"moves": moves, "declined": "; ".join(declined) or None}
            if not isinstance(result, Declined):
                break
            declined.append(f"{make.__name__}: {result.reason}")
        if isinstance(result, Declined) or not result.served.any():
            return []

        (pool, found, served), rows = result, []
        shared = {"strategy": "pooled", "converged": True, "draws": len(pool.draws.phi)}
        evidences, errors = np.c_[pool.log_evidence, pool.evidence_error], pool.sd_error(found)
        for j in np.flatnonzero(served):
            row = ok_row(context, self.runs[j], found.ess[j], found.rhat[j], evidences[j])
            rows.append(row | common | shared | {"mc_error_sd": float(errors[j])})
        weighting = Weighting.resampled(pool.weights[served], int(_RESAMPLED * min_ess), rng)
        made = list(records(problem, rows, Posterior(pool.model, pool.draws, weighting), rng))
        for row in rows:
            row["cpu_seconds"] = (time.process_time() - started) / len(rows)
        return made
