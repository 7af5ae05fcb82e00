"""Where a simulator function is undefined or an emulator unsure, in the user's units."""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from ..engine.bands import Fields, Weighting
from ..engine.emulators.simulator import Simulator
from ..engine.hyperprior import Hyperparameters
from ..engine.linalg import Array
from ..engine.model import Model
from ..scoring.departures import Departure, Departures
from ..scoring.descent import Descent
from ..scoring.edges import Domain, Edge, against_edges
from ..scoring.subset import spread_subset
from ..study.problem import Problem, rounded
from ..study.settings import Settings
from .models import specify

_JUDGED = 100  # points, which stand for them all
_MOST_VALUES = 300  # with replicates
_AGAINST = 0.05  # the share of the posterior that is close to an edge, as for a bound

Entries = list[dict[str, Any]]


def edges_ahead(problem: Problem, settings: Settings, simulator: Simulator) -> Entries:
    """Those over which the observations pull the parameters, found without a fit."""
    if problem.runs:
        return []
    some = spread_subset(problem, _JUDGED)
    observed, specification = some.observations, specify(problem, settings)
    rows = np.arange(len(observed.y))
    rows = rows if observed.censored is None else rows[observed.censored == 0]
    rows = rows[:: 1 + len(rows) // _MOST_VALUES]
    points, y = some.points(observed.x, observed.output), some.transform().scale(observed.y)
    # The run itself will report what the user's function raises.
    with suppress(Exception), np.errstate(all="ignore"):
        domain = Domain(simulator, specification, points[rows])
        edges = Descent(domain, specification, y[rows], observed.output[rows]).edges()
        return [_edge(problem, each) for each in edges]
    return []


def blind_spots(
    problem: Problem, model: Model, fields: Fields, weighting: Weighting, typical: Hyperparameters
) -> list[dict[str, str | None]]:
    """Each run's `undefined_edges` and `departures`."""
    theta = np.stack([each.values[:, 0, :_JUDGED] for each in fields.theta], axis=-1)
    with np.errstate(all="ignore"):
        if problem.runs:
            column, found = "departures", _departures(problem, model, theta, weighting, typical)
        else:
            column, found = "undefined_edges", _edges(problem, model, theta, weighting)
    return [{column: json.dumps(each) if each else None} for each in found]


def _edges(problem: Problem, model: Model, theta: Array, weighting: Weighting) -> list[Entries]:
    found: list[Entries] = [[] for _ in weighting.rows]
    domain = Domain(model.simulator, model.specification, model.data.points[: theta.shape[1]])
    # A function that raises a little beyond the draws must not cost the finished run.
    with suppress(Exception):
        for run, edge, share in against_edges(domain, theta, weighting):
            if share > _AGAINST:
                where = {"at": _input(problem, model, edge.point), "share": rounded(share, 3)}
                found[run].append(_edge(problem, edge) | where)
    return [sorted(edges, key=lambda each: -each["share"]) for edges in found]


def _departures(
    problem: Problem, model: Model, theta: Array, weighting: Weighting, typical: Hyperparameters
) -> list[Entries]:
    if model.exact:
        return [[] for _ in weighting.rows]
    simulated = problem.parameters.scale(np.vstack([runs.theta for runs in problem.runs]))
    search = Departures(model, theta.shape[1], np.array([simulated.min(0), simulated.max(0)]))
    means, squares = (np.tensordot(weighting.weights, theta**power, 1) for power in (1, 2))
    sds = np.sqrt((squares - means**2).clip(0))
    noise = np.sqrt(model.noise_variances(typical, slice(0, theta.shape[1])))
    return [
        [_departure(problem, model, each) for each in search.of(*run)]
        for run in zip(means, sds, noise, strict=True)
    ]


def _edge(problem: Problem, edge: Edge) -> dict[str, Any]:
    return {
        "parameter": problem.parameters.names[edge.parameter],
        "side": "above" if edge.side > 0 else "below",
        "value": _value(problem, edge.parameter, edge.value),
    }


def _departure(problem: Problem, model: Model, found: Departure) -> dict[str, Any]:
    output, k = problem.outputs[model.data.output[found.point]], found.parameter
    return {
        "parameter": problem.parameters.names[k],
        "at": _input(problem, model, found.point),
        "value": _value(problem, k, found.value),
        "usual": _value(problem, k, found.usual),
        "outside": found.outside,
        "output": output.name,
        "error": rounded(output.scale * found.error, 4),
        "limit": rounded(output.scale * found.limit, 4),
    }


def _value(problem: Problem, k: int, scaled: float) -> float:
    """To a ten-thousandth of the range, so that an edge at 0 reads as that."""
    column = np.outer([scaled, scaled + 1e-4], np.ones(len(problem.parameters.names)))
    value, further = problem.parameters.unscale(column)[:, k]
    return round(float(value), -int(np.ceil(np.log10(further - value)))) + 0.0


def _input(problem: Problem, model: Model, point: int) -> str:
    inputs, lacks = problem.inputs, problem.outputs[model.data.output[point]].lacks
    x = inputs.decode(model.data.inputs[[point]])[0]
    names = [(i, name) for i, name in enumerate(inputs.names) if name not in lacks]
    return ", ".join(f"{name} = {inputs.shown(i, x[i])}" for i, name in names)
