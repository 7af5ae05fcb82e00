"""From weighted draws to each run's rows of the tables, for one run or for a pool of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.bands import at_data
from ..engine.hyperprior import Hyperparameters, Hyperprior
from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.posterior import Posterior
from ..scoring.contributions import directions
from ..scoring.influence import influence_columns, prior_influences
from ..scoring.loo import LOO_SCORES, leave_one_out, loo_scores
from ..scoring.loss import TERMS, identifiable, loss_terms, rmse
from ..scoring.predictive import CV_SCORES
from ..store.journal import Record
from ..study.problem import Problem, Truth
from ..study.settings import Settings
from .checks import noise_checks
from .context import Context
from .slices import slices_table
from .tabulate import (
    Summary,
    fields_table,
    hyperparameters_table,
    samples_table,
    specimens_table,
    summarise,
)
from .whereabouts import rival_constants, whereabouts

_SAMPLES = 1000  # draws that are kept for the figures, where there are no inputs
_MEASURES = [
    *[
        "ess_min",
        "rhat_max",
        "mc_error",
        "mc_error_sd",
        "draws",
        "moves",
        "declined",
        "approximate",
    ],
    *["cpu_seconds", "log_evidence", "log_evidence_se"],
    *TERMS,
    *(f"{term}_identifiable" for term in TERMS[1:]),
    *CV_SCORES,
    *LOO_SCORES,
    *["rmse_y", "rms_kappa_effect", "rms_delta", "noise_sd"],
    *["outside_range", "outside_simulations", "extrapolating", "undetermined", "rival_constants"],
    "noise_checks",
]


def failed_row(problem: Problem, settings: Settings, error: str | None) -> dict[str, Any]:
    return {
        "run_id": settings.run_id(problem),
        "status": "failed",
        "error": error,
        **settings.columns(problem),
        "simulations": problem.simulated or None,
        "edition": problem.edition if problem.runs else None,
        "strategy": "direct",
        "converged": False,
        **dict.fromkeys(_MEASURES),
        "draws": 0,
        "undetermined": 0,
        "loo_reliable": False,
    }


def ok_row(
    context: Context, settings: Settings, ess: float, rhat: float, evidence: Sequence[float] | None
) -> dict[str, Any]:
    """`evidence` is its log and the error of that, for scaled outputs."""
    row = failed_row(context.problem, settings, None) | {"status": "ok", "ess_min": float(ess)}
    row |= {"rhat_max": float(rhat), "mc_error": float(max(ess, 1) ** -0.5)}
    if evidence is not None and np.isfinite(evidence).all():
        problem = context.seen(settings)
        log = evidence[0] + problem.log_stretch().sum()
        row |= {"log_evidence": float(log), "log_evidence_se": float(evidence[1])}
    return row


def records(
    problem: Problem,
    rows: list[dict[str, Any]],
    posterior: Posterior,
    rng: np.random.Generator,
    members: Sequence[Hyperprior] = (),
) -> Iterator[Record]:
    """`rows` are completed. There is one for each of a pool's `members`, or else just one."""
    model, draws, weighting = posterior.model, posterior.joint(rng), posterior.weighting
    observed, parts, effects, left_out = problem.observations, [], [], []
    for points, some in posterior.everywhere(draws):
        fields, leaving = at_data(model, some, points), leave_one_out(problem, model, some, points)
        parts.append(summarise(problem, model, fields, model.data.output[points], weighting))
        effects.append([weighting.weights @ each.means for each in (fields.delta, fields.y)])
        left_out.append(list(map(leaving, weighting.rows)))
    summary = Summary.joined(parts)
    at_rows = summary.at_values(problem, model.data)
    tables = {
        "fields": fields_table(
            problem, at_rows, observed.x, observed.output, observed.places(), site=observed.site
        ),
        "slices": slices_table(problem, posterior, summary, rng),
        "hyperparameters": hyperparameters_table(problem, model, draws.phi, weighting),
    }
    if problem.specimens:
        tables["specimens"] = specimens_table(problem, model, draws, weighting)
    columns = _effects(problem, model, *np.concatenate(effects, -1))
    typical = Hyperparameters(
        model.hyperprior, weighting.weights @ model.hyperprior.values(draws.phi).array
    )
    places = whereabouts(problem, model, at_data(model, draws), weighting, typical)
    rivals = rival_constants(problem, model, summary, typical)
    names, means = tables["hyperparameters"].labels["name"], tables["hyperparameters"].band.mean
    columns |= {k: v for k, v in zip(names.to_pylist(), means.T, strict=True) if "noise_sd" in k}
    truths = _truths(problem, model)
    undetermined = directions(problem, model).query("not determined")["direction"].nunique()
    checks = noise_checks(problem, model.simulator, rows, at_rows)
    influences = prior_influences(posterior, draws, members or [model.hyperprior])

    for j, (row, influence) in enumerate(zip(rows, influences, strict=True)):
        row |= dict(zip(influence_columns(problem), influence.tolist(), strict=True))
        row |= {name: float(values[j]) for name, values in columns.items()}
        row |= places[j] | {"undetermined": undetermined, "rival_constants": rivals[j]}
        row |= loo_scores(problem, model, [each[j] for each in left_out], weighting.rows.shape[1])
        row |= _errors(problem, truths, at_rows, j) | {"noise_checks": checks[j]}
        own = {name: table.of(j, row["run_id"]) for name, table in tables.items()}
        if not problem.inputs.names:
            kept = weighting.rows[j, :: -(-weighting.rows.shape[1] // _SAMPLES)]
            theta = model.theta(model.population(draws.kappa[kept]), slice(0, 1))[:, 0]
            own["samples"] = samples_table(
                problem, problem.parameters.unscale(theta), row["run_id"]
            )
        yield Record.of(row, {name: table for name, table in own.items() if len(table)})


def _truths(problem: Problem, model: Model) -> dict[str, Truth]:
    """By the suffix of their columns."""
    if problem.truth is None:
        return {}
    truths, data = {"": problem.truth}, model.data
    if model.specification.orthogonal and model.has_delta:
        pseudoinverse = (model.orthogonality.pseudoinverse / data.counts)[:, data.of_row]
        jacobian = model.jacobian[data.of_row]
        truths["_identifiable"] = identifiable(problem, problem.truth, jacobian, pseudoinverse)
    return truths


def _errors(problem: Problem, truths: dict[str, Truth], summary: Summary, j: int) -> dict[str, Any]:
    theta, delta, y = (summary.means(kind, j) for kind in ("theta", "delta", "y"))
    observed = replace(problem.observations, y=problem.observations.nearest(y[:, 0]))
    errors: dict[str, Any] = {"rmse_y": rmse(y[:, 0], observed.y)}
    if problem.several:
        transform = problem.transform()
        errors["rmse_y"] = rmse(transform.scale(y[:, 0]), transform.scale(observed.y))
        for own, name in ((observed.output == k, problem.names(k)) for k in set(observed.output)):
            errors[f"rmse_y[{name}]"] = rmse(y[own, 0], observed.y[own])
    for suffix, truth in truths.items():
        terms = loss_terms(problem, truth, theta, delta[:, 0] if delta.size else None, y[:, 0])
        errors |= {k + suffix: v for k, v in terms.items() if k + suffix in _MEASURES}
    return errors


def _effects(problem: Problem, model: Model, delta: Array, y: Array) -> dict[str, Array]:
    """With several outputs, each counts in units of its own scale."""
    unit = 1 if problem.several else problem.output_scale

    def size(values: Array) -> Array:
        return unit * np.sqrt(np.average(values**2, 1, model.data.counts))

    return {"rms_kappa_effect": size(y - delta - model.anchored), "rms_delta": size(delta)}
