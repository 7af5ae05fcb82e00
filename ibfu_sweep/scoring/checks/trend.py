"""The simulator at constant parameters, fitted so that wild values cannot move it."""

import numpy as np

from ...engine.emulators.simulator import Response, Simulator
from ...engine.linalg import Array, Indices, chunks
from ...study.problem import Problem

_MOST_VALUES = 2000  # that are fitted, and that the simulator is asked about at once
_STEPS = 12
_SHARES = np.array([0, 1, 0.3, 0.1, 0.01])  # of a step, that are tried
_DAMPING = 1e-6
_CLOSE = 1e-3  # of a range: a step that is not worth taking


def robust_trend(
    problem: Problem, simulator: Simulator, start: Array, rows: Indices
) -> tuple[Array, Array]:
    """Its (n,) values and (n, d) slopes at every observation, when fitted to `rows`. All scaled.

    It minimises the absolute errors, by reweighted Gauss-Newton steps from `start`. It need only
    come close, since the slopes take up the rest.
    """
    observed = problem.observations
    points, y = problem.points(observed.x, observed.output), problem.transform().scale(observed.y)
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_VALUES])
    limits = np.array([start.clip(max=0), start.clip(min=1)])
    limits = limits.clip(*problem.parameters.scale(problem.bounds))
    # A wild value may have dragged `start` far away.
    starts = np.array([start, start.clip(0, 1), 0.5 + 0 * start]).clip(*limits)
    theta = _least_absolute(simulator.at(points[rows]), y[rows], starts, limits)
    parts = [
        simulator.at(points[some]).linearise(np.tile(theta, (1, len(points[some]), 1)))
        for some in chunks(len(points), 1, _MOST_VALUES)
    ]
    values, slopes = (np.concatenate(each, axis=1)[0] for each in zip(*parts, strict=True))
    return values, np.where(np.isfinite(slopes), slopes, 0)


def _least_absolute(response: Response, y: Array, starts: Array, limits: Array) -> Array:
    def best(tried: Array) -> Array:
        means = response.mean(tried[:, None].repeat(len(y), 1))
        # Beyond every mean, how far a value lies makes no difference, and could swamp the sum.
        reach = 10 * np.abs(means[np.isfinite(means)]).max(initial=1)
        costs = np.abs(y.clip(-reach, reach) - means).sum(1)
        return tried[np.nan_to_num(costs, nan=np.inf).argmin()]

    theta = best(starts)
    for _ in range(_STEPS):
        mean, slopes = (each[0] for each in response.linearise(np.tile(theta, (1, len(y), 1))))
        errors = np.abs(y - mean)
        weighted = slopes.T / errors.clip(np.median(errors) + 1e-12)
        normal = weighted @ slopes
        if not (np.isfinite(normal).all() and normal.trace() > 0):
            break
        normal += _DAMPING * normal.trace() * np.eye(len(theta))
        step = np.linalg.solve(normal, weighted @ (y - mean))
        before, theta = theta, best((theta + _SHARES[:, None] * step).clip(*limits))
        if np.abs(theta - before).max() < _CLOSE:
            break
    return theta
