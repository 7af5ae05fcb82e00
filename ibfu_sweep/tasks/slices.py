"""Lines through the inputs, along which each run's fields are stored for the figures."""

import numpy as np

from ..engine.bands import Weighting
from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.prediction import Sample, predict
from ..study.problem import Problem
from .tabulate import FieldsTable, Summary, summarise

_POINTS = 33  # along each input; twice as many if there is only one
_MOST_POINTS = 130  # of the observations, where they are the slice
_DRAWS = 200


def slices_table(
    problem: Problem,
    model: Model,
    at_sites: Summary,
    core: tuple[Model, Sample],
    weighting: Weighting,
    rng: np.random.Generator,
) -> FieldsTable:
    sites, (points, along) = model.sites.inputs, lines(problem, model)
    order = sites[:, 0].argsort()
    gaps = np.diff(np.concatenate([points[:1, 0], sites[order, 0], points[-1:, 0]]))
    if sites.shape[1] == 1 and gaps.max() <= np.ptp(points) / _POINTS:
        if len(order) > _MOST_POINTS:
            spaced = sites[order, 0].searchsorted(
                np.linspace(sites.min(), sites.max(), _MOST_POINTS)
            )
            order = order[np.unique(spaced)]
        points, along = sites[order], np.repeat(along[0], len(order))
        summary, anchor = at_sites.at(order), model.anchored[order]
    else:
        kept, weighting = weighting.thinned(_DRAWS)
        blocks = predict(core[0], core[1].pick(kept), points, rng)
        summary = Summary.joined(summarise(problem, model, each, weighting) for each in blocks)
        anchor = model.anchored_at(points)
    summary = summary.with_anchor(problem.unscale_output(anchor))
    return FieldsTable(problem, summary, problem.inputs.unscale(points), {"along": along})


def lines(problem: Problem, model: Model) -> tuple[Array, np.ndarray]:
    """Scaled points, and the input that each runs along.

    They span each input's range and observations, through the observation nearest their centre.
    """
    sites, names = model.sites.inputs, problem.inputs.names
    low, high = sites.min(0).clip(max=0), sites.max(0).clip(min=1)
    count = _POINTS if len(names) > 1 else 2 * _POINTS
    centre = sites[((sites - sites.mean(0)) ** 2).sum(1).argmin()]
    points = np.tile(centre, (len(names), count, 1))
    for i, line in enumerate(points):
        line[:, i] = np.linspace(low[i], high[i], count)
    return np.concatenate(points), np.repeat(names, count)
