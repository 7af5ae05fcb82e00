"""One run, fitted to all its observations."""

import time
from dataclasses import dataclass, replace

from ..engine.samplers.goal import as_one_pool
from ..store.journal import Record
from ..study.settings import Settings
from .context import Context
from .draws import pack
from .records import ok_row, records


@dataclass(frozen=True)
class FitTask:
    settings: Settings
    keep_draws: bool = False

    def run(self, context: Context) -> list[Record]:
        settings, started = self.settings, time.process_time()
        problem = context.seen(settings)
        posterior, chains = context.fit(problem, settings)
        row = ok_row(context, settings, chains.ess_min, chains.rhat_max, chains.evidence)
        row |= {"converged": chains.converged, "draws": chains.steps, "moves": chains.moves}
        row |= {"declined": chains.declined, "approximate": chains.approximate}
        row["mc_error_sd"] = float(as_one_pool(posterior.model, chains.draws).sd_error[0])
        (record,) = records(problem, [row], posterior, settings.random_stream(problem, purpose=1))
        row["cpu_seconds"] = time.process_time() - started
        return [replace(record, draws=pack(posterior, chains.ess_min) if self.keep_draws else None)]
