"""How long a fit or an emulator's training will take, within a factor of about three."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..engine.emulators.simulator import Simulator
from ..engine.truncation import FEW_POINTS, MOST_POINTS
from ..study.points import distinct_inputs
from ..study.problem import Problem
from ..study.settings import Settings
from . import timing

# Steps of a fit to the usual ESS, of which a share is warm-up that no lower ESS saves.
_USUAL_ESS, _WARM_UP = 400, 0.5
_LINEARISATIONS, _PRODUCTS, _FACTORS = 6000, 10_000, 5000
_DENSE_FACTORS, _DENSE_EXTRA = 10_000, 4  # in data space, for each field and for so many more
# A field's nodes, by the count of its inputs, if its length is short and if it is long.
_SHORT, _LONG = (1, 25, 80, 200, 500, 1200), (1, 6, 15, 30, 60, 120)
_ROUGHER = 5  # times as many, under a Matern kernel
_MOST_NODES = 1200  # of the parameters' fields together, and of the outputs'
# Training's factorisations: how many, and of how many runs at most.
_TRAINING, _QUICK_TRAINING = ((3000, 250), (400, 1000)), ((2000, 150), (200, 500))
_WHOLE, _FEW_RUNS = (3, 10_000), 200


class Forecast(NamedTuple):
    """The seconds of one fit on one core."""

    simulator: float
    algebra: float

    @property
    def seconds(self) -> float:
        return self.simulator + self.algebra


def fit_forecast(problem: Problem, settings: Settings, simulator: Simulator | None) -> Forecast:
    """Without a `simulator`, as before an emulator is trained, that part is left at 0."""
    points, calls = len(distinct_inputs(problem, settings)), 0.0
    fields, weights = _sizes(problem, settings, points)
    dense = problem.observations.covariance is not None or settings.algorithm != "fast"
    dense |= settings.noise_along is not None
    with threadpool_limits(1), np.errstate(all="ignore"):
        if dense or points <= max(FEW_POINTS, min(weights, MOST_POINTS)):
            algebra = _DENSE_FACTORS * (fields + _DENSE_EXTRA) * timing.factor_seconds(points)
        else:
            algebra = _PRODUCTS * timing.product_seconds(points, weights)
            algebra += _FACTORS * timing.factor_seconds(weights)
        if simulator:
            with suppress(Exception):  # the run itself will report what the user's function raises
                calls = _LINEARISATIONS * timing.linearise_seconds(problem, simulator, settings)
    ess = min(settings.min_ess, settings.max_draws)
    length = _WARM_UP + (1 - _WARM_UP) * ess / _USUAL_ESS
    return Forecast(length * calls, length * algebra)


def training_seconds(problem: Problem) -> float:
    total = 0.0
    with threadpool_limits(1):
        for count in (len(runs.y) for runs in problem.runs):
            steps = _QUICK_TRAINING if problem.several and count > _FEW_RUNS else _TRAINING
            total += sum(
                n * timing.factor_seconds(min(count, most)) for n, most in (*steps, _WHOLE)
            )
    return total


def _sizes(problem: Problem, settings: Settings, points: int) -> tuple[int, int]:
    """How many fields vary with an input, and about how many weights all the fields will need."""

    def nodes(inputs: tuple[str, ...] | None, length: float) -> int:
        table = _LONG if length >= 1 else _SHORT
        rougher = _ROUGHER if inputs and settings.kernel != "rbf" else 1
        return rougher * table[min(len(inputs or ()), len(table) - 1)]

    kappas = [settings.kappa_inputs(problem, name) for name in problem.parameters.names]
    delta = settings.delta_inputs(problem)
    inner = sum(min(nodes(each, settings.kappa_length), points) for each in kappas)
    inner += len(problem.specimens) * len(problem.scattered)
    outer = min(len(problem.outputs) * nodes(delta, min(settings.delta_length, 0.5)), points)
    return sum(map(bool, [*kappas, delta])), min(inner, _MOST_NODES) + min(outer, _MOST_NODES)
