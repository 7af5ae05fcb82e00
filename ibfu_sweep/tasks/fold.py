"""One fold of cross-validation: a fit without some observations, and its prediction of them."""

import time
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..engine.linalg import Array, Indices
from ..engine.posterior import Posterior
from ..scoring.folds import split
from ..scoring.predictive import score_log_mixture, score_mixture
from ..store.journal import Record
from ..study.problem import Problem
from ..study.settings import Settings
from .context import Context

_DRAWS = 500


@dataclass(frozen=True)
class FoldTask:
    settings: Settings
    fold: int

    def run(self, context: Context) -> list[Record]:
        settings, started = self.settings, time.process_time()
        assert settings.cv
        problem = context.seen(settings)
        rows = split(problem, settings.cv)[self.fold]
        posterior, chains = context.fit(training := problem.without(rows), settings)
        rng = settings.random_stream(training, purpose=1)
        columns = {
            "run_id": [settings.run_id(context.problem)] * len(rows),
            "fold": [self.fold] * len(rows),
            **_held_out(problem, rows, posterior.thinned(_DRAWS), rng),
            "converged": [chains.converged] * len(rows),
            "cpu_seconds": [time.process_time() - started] * len(rows),
        }
        return [Record.of(None, {"folds": pa.table(columns)})]


def _held_out(
    problem: Problem, rows: Indices, posterior: Posterior, rng: np.random.Generator
) -> dict[str, pa.Array | Array]:
    observed, scale = problem.observations, problem.output_scale
    x, group = np.unique(observed.x[rows], axis=0, return_inverse=True)
    given = posterior.conditionals(problem.inputs.scale(x), rng)
    means, sds = scale * given.y_mean[:, group.ravel()], scale * given.y_sd[:, group.ravel()]
    variance = posterior.model.hyperprior.values(posterior.draws.phi).noise_variance
    noise = np.sqrt(np.tile(variance, 2))[:, None]
    if observed.noise_sd is not None:  # relative to the prediction, since y is not to be seen
        typical = problem.unscale_output(np.nanmedian(means, 0) / scale)
        noise = observed.noise_sd[rows] * np.exp(problem.log_stretch(typical))
    sds = np.hypot(sds, scale * noise)
    # As in a fit, parameters at which the simulator is undefined have no mass.
    defined = np.isfinite(means + sds).all(1)
    if not defined.any():
        raise ValueError("the simulator is undefined at a held-out input for every draw")
    score = score_log_mixture if problem.log_output else score_mixture
    return {
        "site": pa.array(observed.site[rows]),
        **problem.inputs.columns(observed.x[rows]),
        "observed": observed.y[rows],
        **score(observed.y[rows], means[defined], sds[defined]),
    }
