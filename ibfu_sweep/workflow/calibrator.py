"""One run, from its settings to its rows of the tables. This is what workers execute."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..engine.emulator import EmulatorKernel
from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.posterior import Fields, summarise, theta_draws
from ..engine.prediction import Sample
from ..engine.sampling.sampler import Chains, sample
from ..engine.simulator import Simulator
from ..scoring.folds import split
from ..scoring.loo import LOO_SCORES, loo_scores
from ..scoring.loss import TERMS, identifiable, loss_terms, rmse
from ..scoring.predictive import CV_SCORES
from ..search.variants import variant
from ..store.journal import Record
from ..study.problem import Problem
from ..study.settings import Settings
from .draws import pack
from .held_out import held_out_columns
from .models import build_model, build_simulator
from .slices import slices_table
from .tabulate import at_rows, fields_table, hyperparameters_table, in_user_units

_IDENTIFIABLE = [f"{term}_identifiable" for term in TERMS[1:]]
_MEASURES = [
    *["ess_min", "rhat_max", "draws", "moves", "cpu_seconds"],
    *TERMS,
    *_IDENTIFIABLE,
    *CV_SCORES,
    *LOO_SCORES,
    *[
        "rmse_y",
        "rms_kappa_effect",
        "rms_delta",
        "noise_sd",
        "outside_range",
        "outside_simulations",
    ],
]


@dataclass(frozen=True)
class Task:
    settings: Settings
    fold: int | None = None  # None for the fit to all the observations
    keep_draws: bool = False


class Calibration(NamedTuple):
    record: Record
    draws: dict[str, Array] | None


def failed_row(problem: Problem, settings: Settings, error: str | None) -> dict[str, Any]:
    return {
        "run_id": settings.run_id(problem),
        "status": "failed",
        "error": error,
        **settings.columns(problem),
        "converged": False,
        **dict.fromkeys(_MEASURES),
        "draws": 0,
        "loo_reliable": False,
    }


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

    def sample(self, problem: Problem, settings: Settings) -> tuple[Model, Chains]:
        """The random stream, too, depends on no observation that `problem` lacks."""
        model, rng = self.model(problem, settings), settings.random_stream(problem)
        return model, sample(model, rng, settings.min_ess, settings.max_draws)

    def __call__(self, task: Task) -> Calibration:
        return self._fit(task) if task.fold is None else self._fold(task.settings, task.fold)

    def _fold(self, settings: Settings, fold: int) -> Calibration:
        assert settings.cv
        problem, started = self.seen(settings), time.process_time()
        rows = split(problem, settings.cv)[fold]
        training = problem.without(rows)
        model, chains = self.sample(training, settings)
        rng, kept = settings.random_stream(training, purpose=1), Sample(*chains.draws.pooled()[:3])
        columns = {
            "run_id": [settings.run_id(self.problem)] * len(rows),
            "fold": [fold] * len(rows),
            **held_out_columns(problem, rows, model, kept, rng),
            "converged": [chains.converged] * len(rows),
            "cpu_seconds": [time.process_time() - started] * len(rows),
        }
        return Calibration(Record.of(None, {"folds": pa.table(columns)}), None)

    def _fit(self, task: Task) -> Calibration:
        settings, started = task.settings, time.process_time()
        problem, run_id = self.seen(settings), settings.run_id(self.problem)
        observed = problem.observations
        model, chains = self.sample(problem, settings)
        draws = chains.draws.pooled()
        kept = Sample(draws.phi, draws.kappa, draws.twin)
        at_sites = summarise(model, draws)
        fields = in_user_units(problem, at_rows(at_sites, model.sites.of_row))

        labels, rng = {"site": observed.site}, settings.random_stream(problem, purpose=1)
        tables = {
            "fields": fields_table(
                run_id, problem, fields, observed.x, labels, has_delta=model.has_delta
            ),
            "slices": slices_table(run_id, problem, model, kept, at_sites, rng),
            "hyperparameters": hyperparameters_table(run_id, problem, model, draws.phi),
        }
        anchor = problem.output_scale * model.anchored[model.sites.of_row]
        row = failed_row(self.problem, settings, None) | {
            "status": "ok",
            "converged": chains.converged,
            "ess_min": chains.ess_min,
            "rhat_max": chains.rhat_max,
            "draws": chains.steps,
            "moves": chains.moves,
            "rmse_y": rmse(fields.y.mean, observed.y),
            "rms_kappa_effect": rmse(fields.y.mean - fields.delta.mean, anchor),
            "rms_delta": rmse(fields.delta.mean, 0 * anchor),
            **loo_scores(problem, model, draws),
            **self._losses(problem, model, fields),
            **self._excursions(model, theta_draws(model, draws)),
        }
        if model.hyperprior.noise:
            row["noise_sd"] = tables["hyperparameters"]["mean"][-1].as_py()
        row["cpu_seconds"] = time.process_time() - started
        return Calibration(Record.of(row, tables), pack(model, kept) if task.keep_draws else None)

    def _losses(self, problem: Problem, model: Model, fields: Fields) -> dict[str, float | None]:
        sites = model.sites
        if problem.truth is None:
            return {}
        means = fields.theta.mean, fields.delta.mean if model.has_delta else None, fields.y.mean
        losses = loss_terms(problem, problem.truth, *means)
        if model.specification.orthogonal and model.has_delta:
            pseudoinverse = (model.basis.pseudoinverse / sites.counts)[:, sites.of_row]
            truth = identifiable(
                problem, problem.truth, model.jacobian[sites.of_row], pseudoinverse
            )
            terms = loss_terms(problem, truth, *means)
            losses |= {name: terms[name.removesuffix("_identifiable")] for name in _IDENTIFIABLE}
        return losses

    def _excursions(self, model: Model, theta: Array) -> dict[str, float]:
        """The shares of the posterior, over the observations, with a parameter out of a span."""

        def share(low: Array | float, high: Array | float) -> float:
            outside = ((theta < low) | (theta > high)).any(-1).mean(0)
            return float(np.average(outside, weights=model.sites.counts))

        shares = {"outside_range": share(0.0, 1.0)}
        if runs := self.problem.simulations:
            simulated = self.problem.parameters.scale(runs.theta)
            shares["outside_simulations"] = share(simulated.min(0), simulated.max(0))
        return shares
