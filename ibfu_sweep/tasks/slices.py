"""Lines through the inputs, along which each run's fields are stored for the figures."""

import numpy as np

from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.posterior import Posterior
from ..study.problem import Problem
from .tabulate import BandTable, Summary, fields_table, predicted

_POINTS = 33  # along each input; twice as many if there is only one
_MOST_POINTS = 130  # of the observations, where they are the slice
_DRAWS = 200


def slices_table(
    problem: Problem, posterior: Posterior, at_data: Summary, rng: np.random.Generator
) -> BandTable:
    model = posterior.model
    inputs, (points, along) = model.data.inputs, lines(problem, model)
    order = inputs[:, 0].argsort()
    gaps = np.diff(np.concatenate([points[:1, 0], inputs[order, 0], points[-1:, 0]]))
    if inputs.shape[1] == 1 and gaps.max() <= np.ptp(points) / _POINTS:
        if len(order) > _MOST_POINTS:
            marks = np.linspace(inputs.min(), inputs.max(), _MOST_POINTS)
            order = order[np.unique(inputs[order, 0].searchsorted(marks))]
        points, along = inputs[order], np.repeat(along[0], len(order))
        summary, anchor = at_data.at(order), model.anchored[order]
    else:
        summary = predicted(problem, posterior.thinned(_DRAWS), points, rng)
        anchor = model.anchored_at(points)
    summary = summary.with_anchor(problem.unscale_output(anchor))
    return fields_table(problem, summary, problem.inputs.unscale(points), along=along)


def lines(problem: Problem, model: Model) -> tuple[Array, np.ndarray]:
    """Scaled points, and the input that each runs along.

    They span each input's range and observations, through the observation nearest their centre.
    """
    inputs, names = model.data.inputs, problem.inputs.names
    low, high = inputs.min(0).clip(max=0), inputs.max(0).clip(min=1)
    count = _POINTS if len(names) > 1 else 2 * _POINTS
    centre = inputs[((inputs - inputs.mean(0)) ** 2).sum(1).argmin()]
    points = np.tile(centre, (len(names), count, 1))
    for i, line in enumerate(points):
        line[:, i] = np.linspace(low[i], high[i], count)
    return np.concatenate(points), np.repeat(names, count)
