"""What the steps of a fit cost on this machine, from a few calls that take a second in all."""

import time
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import lapack

from ..engine.emulators.simulator import Simulator
from ..study.points import distinct_inputs
from ..study.problem import Problem
from ..study.settings import Settings

_BRIEF_S = 0.02  # a call that takes longer is neither repeated nor much enlarged
_MOST_ROWS, _MOST_SIZE = 10_000, 600  # that are timed. Beyond them, the cost is extrapolated.


def linearise_seconds(problem: Problem, simulator: Simulator, settings: Settings) -> float:
    """For one chain at all the points, from ever more of them while that stays brief."""
    rng = np.random.default_rng(0)
    points = rng.permutation(distinct_inputs(problem, settings).points)
    best = problem.parameters.scale(np.array(settings.best))
    counts, seconds = [0], [0.0]
    while counts[-1] < min(len(points), _MOST_ROWS) and (
        seconds[-1] < _BRIEF_S or (len(counts) == 2 and seconds[-1] < 10 * _BRIEF_S)
    ):
        counts.append(count := min(max(2, 5 * counts[-1]), len(points), _MOST_ROWS))
        # As in a fit, no two rows have the same parameters, so a function's cache cannot help.
        theta = best + 0.02 * rng.standard_normal((1, count, len(best)))
        response = simulator.at(points[:count])
        seconds.append(_timed(response.linearise, theta, True))
    each = max(0, seconds[-1] - seconds[-2]) / (counts[-1] - counts[-2])
    return seconds[-1] + each * (len(points) - counts[-1])


@cache
def factor_seconds(size: int) -> float:
    """To fill a kernel's matrix of that size, and find its Cholesky factor."""
    timed = min(size, _MOST_SIZE)
    exponents = -np.abs(np.subtract.outer(*[np.arange(timed) / timed] * 2))
    filling = _timed(np.exp, exponents) * (size / timed) ** 2
    return filling + _timed(lapack.dpotrf, np.exp(exponents)) * (size / timed) ** 2.7


def product_seconds(rows: int, columns: int) -> float:
    """Of a matrix with a few vectors."""
    timed = min(rows, 2_000_000 // columns)
    return _timed(np.matmul, np.ones((timed, columns)), np.ones((columns, 4))) * rows / timed


def _timed(function: Callable[..., object], *arguments: object) -> float:
    """The least of a few, since other work can only add to one."""
    times: list[float] = []
    while len(times) < 3 and min(times, default=0) < 5 * _BRIEF_S:
        started = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - started)
    return min(times)
