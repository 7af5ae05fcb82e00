"""What workers execute: one fit, one fold, or one pool."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..engine.bands import Weighting
from ..engine.emulators.gaussian_process import EmulatorKernel
from ..engine.emulators.simulator import Simulator
from ..engine.fit import Fit, fit
from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.pooling.hyperprior_set import Family
from ..engine.pooling.importance import importance_pool
from ..engine.pooling.mbar import anchored_pool
from ..engine.pooling.pool import sd_error
from ..engine.prediction import Sample
from ..scoring.folds import split
from ..search.blocks import Block
from ..search.variants import variant
from ..store.journal import Record
from ..study.problem import Problem
from ..study.settings import Settings
from .draws import pack
from .fold import held_out_columns
from .models import build_model, build_simulator, specify
from .records import failed_row, records

_RESAMPLED = 2  # draws for each of min_ess, from which a pooled run's intervals come
_LEAST_POOLED_ESS = 200  # below which a pool's parts disagree by chance


@dataclass(frozen=True)
class Task:
    settings: Settings
    fold: int | None = None  # None for the fit to all the observations
    keep_draws: bool = False


@dataclass(frozen=True)
class PoolTask:
    runs: Block
    patience_s: float  # after which it starts nothing long


class Calibration(NamedTuple):
    record: Record
    draws: dict[str, Array] | None


@dataclass(frozen=True)
class Calibrator:
    problem: Problem
    kernel: EmulatorKernel | None

    @cached_property
    def simulator(self) -> Simulator:
        return build_simulator(self.problem, self.kernel)

    def seen(self, settings: Settings) -> Problem:
        """The problem with the observations that this run is given."""
        return variant(self.problem, settings, self.simulator)

    def model(self, problem: Problem, settings: Settings) -> Model:
        return build_model(problem, self.simulator, settings)

    def sample(self, problem: Problem, settings: Settings) -> Fit:
        """The random stream, too, depends on no observation that `problem` lacks."""
        model, rng = self.model(problem, settings), settings.random_stream(problem)
        plain = settings.algorithm == "algorithm1"
        return fit(model, rng, settings.min_ess, settings.max_draws, plain=plain)

    def __call__(self, task: Task | PoolTask) -> Any:
        if isinstance(task, PoolTask):
            return self._pool(task)
        return self._fit(task) if task.fold is None else self._fold(task.settings, task.fold)

    def _fold(self, settings: Settings, fold: int) -> Calibration:
        assert settings.cv
        problem, started = self.seen(settings), time.process_time()
        rows = split(problem, settings.cv)[fold]
        training = problem.without(rows)
        fitted, rng = self.sample(training, settings), settings.random_stream(training, purpose=1)
        columns = {
            "run_id": [settings.run_id(self.problem)] * len(rows),
            "fold": [fold] * len(rows),
            **held_out_columns(problem, rows, fitted.core, fitted.sample, rng),
            "converged": [fitted.chains.converged] * len(rows),
            "cpu_seconds": [time.process_time() - started] * len(rows),
        }
        return Calibration(Record.of(None, {"folds": pa.table(columns)}), None)

    def _fit(self, task: Task) -> Calibration:
        settings, started = task.settings, time.process_time()
        problem = self.seen(settings)
        fitted = self.sample(problem, settings)
        chains = fitted.chains
        row = self._row(settings, chains.ess_min, chains.rhat_max, chains.evidence)
        row |= {"converged": chains.converged, "draws": chains.steps, "moves": chains.moves}
        row["mc_error_sd"] = sd_error(fitted.core, chains.draws)
        (record,) = records(
            problem,
            [row],
            (fitted.model, fitted.draws),
            (fitted.core, fitted.sample),
            Weighting.even(len(fitted.draws.phi)),
            settings.random_stream(problem, purpose=1),
        )
        row["cpu_seconds"] = time.process_time() - started
        return Calibration(record, pack(fitted) if task.keep_draws else None)

    def _pool(self, task: PoolTask) -> dict[Settings, Record]:
        """The runs that it serves, which share its CPU time."""
        problem, first, started = self.problem, task.runs[0], time.process_time()
        deadline, model = time.monotonic() + task.patience_s, self.model(problem, first)
        family = Family([model.under(specify(problem, run)) for run in task.runs])
        rng = np.random.default_rng([int(run.run_id(problem), 16) for run in task.runs])
        min_ess = max(first.min_ess, _LEAST_POOLED_ESS)
        with np.errstate(all="ignore"):
            moves, found = "importance", importance_pool(family, rng, min_ess, first.max_draws)
            if found is None:
                moves = "anchors"
                found = anchored_pool(family, rng, min_ess, first.max_draws, deadline)
        if found is None or not found[2].any():
            return {}
        pool, assessment, served = found
        members, draws = np.flatnonzero(served).tolist(), pool.draws
        common = {"strategy": "pooled", "converged": True, "draws": len(draws.phi), "moves": moves}
        evidences = list(zip(pool.log_evidence, pool.evidence_error, strict=True))
        rows = [
            self._row(task.runs[j], assessment.ess[j], assessment.rhat[j], evidences[j]) | common
            for j in members
        ]
        for row, error in zip(rows, pool.sd_error(assessment)[served].tolist(), strict=True):
            row["mc_error_sd"] = error
        count = int(_RESAMPLED * min_ess)
        weighting = Weighting.resampled(pool.weights[served], count, rng)
        core = pool.model, Sample(*draws[:3])
        made = list(records(problem, rows, (pool.model, draws), core, weighting, rng))
        for row in rows:
            row["cpu_seconds"] = (time.process_time() - started) / len(rows)
        return {task.runs[j]: record for j, record in zip(members, made, strict=True)}

    def _row(
        self, settings: Settings, ess: float, rhat: float, evidence: tuple[float, float] | None
    ) -> dict[str, Any]:
        row = failed_row(self.problem, settings, None)
        row |= {"status": "ok", "ess_min": float(ess), "rhat_max": float(rhat)}
        row["mc_error"] = float(max(ess, 1) ** -0.5)
        if evidence and np.isfinite(evidence).all():
            problem = self.seen(settings)
            row["log_evidence"] = float(
                evidence[0] + problem.log_stretch(problem.observations.y).sum()
            )
            row["log_evidence_se"] = float(evidence[1])
        return row
