"""A few observations that stand for very many."""

import numpy as np

from ..engine.distinct_inputs import DistinctInputs
from ..study.problem import Problem

_LEAST = 8  # points of each output


def spread_subset(problem: Problem, most: int) -> Problem:
    """With about `most` points and their replicates, far apart and shared among the outputs."""
    if problem.count_points() <= most:
        return problem
    observed, dropped = problem.observations, []
    share = max(most // len(problem.outputs), _LEAST)
    for output in np.unique(observed.output):
        own = np.flatnonzero(observed.output == output)
        points = problem.observed_points()[own, : -1 if problem.several else None]
        place = DistinctInputs.of(points).of_row
        dropped.append(own[place >= share])
    return problem.without(np.concatenate(dropped))
