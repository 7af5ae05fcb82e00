"""`sobol`."""

import os
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.results import stored_runs
from ..analysis.stored_runs import StoredRuns
from ..engine.emulators.simulator import Response
from ..engine.emulators.warped import Choice
from ..engine.linalg import Array
from ..errors import StorageError
from ..scoring.sobol import Sobol
from ..store.cache import keep_sobol
from ..store.folder import TrainedEmulator
from ..study.function import Function
from ..study.problem import Problem
from ..tasks.context import Context
from .reopen import with_function

_EFFORT = 600_000  # values of the simulator, over all the places
_PLACES = 60  # over all the inputs and outputs, though each line has at least three


def sobol(
    results: str | os.PathLike[str], *, simulator: Function | str | None = None
) -> pd.DataFrame:
    """Say which parameters matter, to which output, and where, by their Sobol indices.

    The parameters vary independently over their ranges. The observations play no part.

    Args:
        results: A results folder, or its `Results`.
        simulator: The study's function, or "model.py:eta". It is needed only if the function was
            given from Python in another process, or if its file has moved.

    Returns:
        `first_order` and `total`, each with its `_sd`, for each output and parameter: overall,
        where `along` is empty, and at places along each input.

    Example:
        >>> ibfu_sweep.sobol("results/drop").query("along == ''")["total"].round(1).tolist()
        [1.0]
    """
    return sobol_of(stored_runs(results), simulator)


def sobol_of(stored: StoredRuns, simulator: Function | str | None) -> pd.DataFrame:
    if len(table := stored.folder.sobol()):
        return table
    problem = with_function(stored.problem, simulator)
    with threadpool_limits(1):
        table = _table(problem, stored.folder.emulators())
    with suppress(StorageError):  # a folder that we may only read
        keep_sobol(stored.folder, table)
    return table


def _table(problem: Problem, emulators: tuple[TrainedEmulator, ...]) -> pd.DataFrame:
    simulator, errors = Context(problem, emulators).simulator, np.zeros(len(problem.outputs))
    for j, each in enumerate(emulators):  # one of logs errs far less where the output is small
        errors[j] = (each.loo_rmse / problem.outputs[j].scale) ** 2 * (
            not Choice.read(each.saved).log
        )
    places = [(j, *place) for j in range(len(problem.outputs)) for place in _places(problem, j)]
    ends = problem.parameters.scale(problem.bounds).clip(0, 1)
    method, parts = Sobol(ends, min(_EFFORT // len(places), 200_000), np.random.default_rng(0)), []

    def response(point: Array, count: int) -> Response:
        return simulator.at(point.repeat(count, 0))

    for j, along, x in places:
        indices, sds, variances = method.at(
            partial(response, problem.points(x[None], np.array([j]))), errors[j]
        )
        labels = {"output": problem.outputs[j].name, "parameter": problem.parameters.names}
        where = {name: values[0] for name, values in problem.inputs.columns(x[None]).items()}
        values = {"first_order": indices[0], "first_order_sd": sds[0], "total": indices[1]}
        variance, error = variances * problem.outputs[j].scale ** 2
        values |= {"total_sd": sds[1], "variance": variance, "error_variance": error}
        parts.append(pd.DataFrame(labels | {"along": along} | where | values))
    table = pd.concat(parts, ignore_index=True)
    lines = table[table["along"] != ""]
    overall = [_overall(rows) for _, rows in lines.groupby(["output", "parameter"], sort=False)]
    return pd.concat([pd.DataFrame(overall), table], ignore_index=True)[list(table)]


def _overall(rows: pd.DataFrame) -> dict:
    """Each place counts by its variance. The places share their errors, so the sds average too."""
    names, weights = ["first_order", "first_order_sd", "total", "total_sd"], rows["variance"]
    means = rows[names].mul(weights, axis=0).sum(min_count=1) / (weights.sum() or np.nan)
    labels = rows.iloc[0][["output", "parameter"]]
    return {**labels, "along": "", **means, **rows[["variance", "error_variance"]].mean()}


def _places(problem: Problem, output: int) -> list[tuple[str, Array]]:
    """Over the observed span of each input, through the observation nearest their centre."""
    inputs, observed = problem.inputs, problem.observations
    scaled = inputs.scale(observed.x[observed.output == output])
    centre = scaled[((scaled - scaled.mean(0)) ** 2).sum(1).argmin()]
    count = int(np.clip(_PLACES // max(1, len(inputs.names) * len(problem.outputs)), 3, 9))
    places = []
    for i, name in enumerate(inputs.names):
        values = np.linspace(scaled[:, i].min(), scaled[:, i].max(), count)
        for value in np.unique(scaled[:, i] if name in inputs.levels else values):
            places += [(name, np.where(np.arange(len(centre)) == i, value, centre))] * (
                name not in problem.outputs[output].lacks
            )
    return [(name, inputs.unscale(x)) for name, x in places or [("", centre)]]
