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
    x, along = lines(problem, model)
    if (order := _dense_observations(problem, model, x)) is not None:
        x, along = problem.inputs.decode(model.data.inputs[order]), np.repeat(along[0], len(order))
        summary, anchor = at_data.at(order), model.anchored[order]
    else:
        summary = predicted(problem, posterior.thinned(_DRAWS), x, rng)
        anchor = model.anchored_at(problem.points(*problem.for_each_output(x)))
    every, output = problem.for_each_output(x)
    summary = summary.with_anchor(problem.transform(output).unscale(anchor))
    along = np.tile(along, len(problem.outputs))
    return fields_table(problem, summary, every, output, np.arange(len(x)), along=along)


def lines(problem: Problem, model: Model) -> tuple[Array, np.ndarray]:
    """Rows of inputs, and the input that each runs along. With no inputs, one row along "".

    They span each input's range and observations, through the observation nearest their centre.
    """
    inputs, encoded = problem.inputs, model.data.inputs
    if not inputs.names:
        return np.empty((1, 0)), np.array([""])
    scaled, parts = inputs.scale(inputs.decode(encoded)), []
    centre = scaled[((encoded - encoded.mean(0)) ** 2).sum(1).argmin()]
    low, high = scaled.min(0).clip(max=0), scaled.max(0).clip(min=1)
    for i, name in enumerate(inputs.names):
        values = np.linspace(low[i], high[i], _POINTS if len(inputs.names) > 1 else 2 * _POINTS)
        if name in inputs.levels:
            values = np.arange(len(inputs.levels[name])) / inputs.width[i]
        parts.append(np.tile(centre, (len(values), 1)))
        parts[-1][:, i] = values
    return inputs.unscale(np.vstack(parts)), np.repeat(inputs.names, [len(p) for p in parts])


def _dense_observations(problem: Problem, model: Model, line: Array) -> np.ndarray | None:
    """In order, if they lie so closely along the only input that they can be the slice."""
    if len(problem.inputs.names) != 1 or problem.inputs.levels or problem.several:
        return None
    if problem.specimens:  # the slice is the population's
        return None
    inputs, ends = model.data.inputs[:, 0], problem.inputs.scale(line)[[0, -1], 0]
    order = inputs.argsort()
    if np.diff(np.r_[ends[0], inputs[order], ends[1]]).max() > np.ptp(ends) / _POINTS:
        return None
    if len(order) <= _MOST_POINTS:
        return order
    marks = np.linspace(inputs.min(), inputs.max(), _MOST_POINTS)
    return order[np.unique(inputs[order].searchsorted(marks))]
