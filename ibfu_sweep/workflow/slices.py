"""Lines through the inputs, along which each run's fields are stored for the figures."""

import numpy as np
import pyarrow as pa

from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.posterior import Fields
from ..engine.prediction import Sample, predict
from ..study.problem import Problem
from .tabulate import at_rows, fields_table, in_user_units

_POINTS = 33  # along each input; twice as many if there is only one
_DRAWS = 200


def slices_table(
    run_id: str,
    problem: Problem,
    model: Model,
    sample: Sample,
    at_sites: Fields,
    rng: np.random.Generator,
) -> pa.Table:
    """Along each input's range and observations, through the observation nearest their centre."""
    sites, names = model.sites.inputs, problem.inputs.names
    low, high = sites.min(0).clip(max=0), sites.max(0).clip(min=1)
    order = sites[:, 0].argsort()
    gaps = np.diff(np.concatenate([low[:1], sites[order, 0], high[:1]]))
    if len(names) == 1 and gaps.max() <= (high - low)[0] / _POINTS:
        points, fields, anchor = sites[order], at_rows(at_sites, order), model.anchored[order]
    else:
        points = _lines(sites, low, high)
        fields = predict(model, sample.thinned(_DRAWS), points, rng)
        theta0 = np.tile(model.specification.theta0, (1, len(points), 1))
        anchor = model.simulator.at(points).mean(theta0)[0]
    return fields_table(
        run_id,
        problem,
        in_user_units(problem, fields),
        problem.inputs.unscale(points),
        {"along": np.repeat(names, len(points) // len(names))},
        has_delta=model.has_delta,
        anchor=problem.output_scale * anchor,
    )


def _lines(sites: Array, low: Array, high: Array) -> Array:
    count = _POINTS if len(low) > 1 else 2 * _POINTS
    centre = sites[((sites - sites.mean(0)) ** 2).sum(1).argmin()]
    lines = np.tile(centre, (len(low), count, 1))
    for i, line in enumerate(lines):
        line[:, i] = np.linspace(low[i], high[i], count)
    return np.concatenate(lines)
