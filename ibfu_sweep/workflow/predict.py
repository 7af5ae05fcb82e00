"""`predict`."""

import logging
import os
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..engine import prediction
from ..engine.linalg import Array, Indices
from ..errors import InputError, StorageError
from ..study.assemble import probe
from ..study.function import Function, UserFunction
from ..study.problem import Problem
from ..study.settings import Settings
from ..study.tables import Source, read_table
from .calibrator import Calibrator
from .draws import pack, unpack
from .results import open_results
from .tabulate import fields_table, in_user_units

_log = logging.getLogger(__name__)


def predict(
    results: str | os.PathLike[str],
    at: Source,
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> pd.DataFrame:
    """The posterior of each field at new inputs, in the columns of fields.parquet.

    `at` is a file or DataFrame of inputs. `run` is a run's id, or its start. `simulator` is needed
    only if the study's function was given from Python in another process, or its file has moved.
    """
    opened = open_results(results)
    folder, (row, reason) = opened._folder, opened._choose(run)
    problem = _with_function(opened._problem, simulator)
    x, site = _inputs(problem, at)
    if not row["converged"]:
        _log.warning(f"Run {row['run_id']} ({reason}) did not converge. Do not rely on this.")

    emulator, settings = folder.emulator(), Settings.from_columns(row, problem)
    calibrator = Calibrator(problem, emulator.kernel if emulator else None)
    with threadpool_limits(1):
        seen = calibrator.seen(settings)
        model = calibrator.model(seen, settings)
        stored = folder.draws(row["run_id"])
        if stored is None:  # a sweep keeps no draws, but the run's seed gives the same ones again
            draws = calibrator.sample(seen, settings)[1].draws.pooled()
            stored = pack(model, prediction.Sample(draws.phi, draws.kappa, draws.twin))
            with suppress(StorageError):
                folder.keep_draws(row["run_id"], stored)
        rng = settings.random_stream(problem, purpose=2)
        scaled = prediction.predict(model, unpack(model, stored), problem.inputs.scale(x), rng)
    fields = in_user_units(problem, scaled)
    if undefined := int(np.isnan(fields.y.mean).sum()):
        _log.warning(f"At {undefined} inputs the simulator is undefined for part of the posterior.")
    table = fields_table(
        row["run_id"], problem, fields, x, {"site": site}, has_delta=model.has_delta
    )
    return table.to_pandas()


def _with_function(problem: Problem, simulator: Function | str | None) -> Problem:
    if problem.simulations:
        if simulator is not None:
            raise InputError("these results use an emulator, so they take no simulator")
        return problem
    function = problem.function if simulator is None else UserFunction(simulator)
    if function is None:
        raise InputError(
            "the simulator was a function given from Python, which a results folder cannot hold. "
            "Pass it again, as predict(..., simulator=eta)"
        )
    if probe(function, problem.inputs, problem.parameters, problem.bounds)[1] != problem.behaviour:
        raise InputError(f"the simulator {function} has changed since these results were made")
    return replace(problem, function=function)


def _inputs(problem: Problem, at: Source) -> tuple[Array, Indices]:
    table = read_table(at, "inputs")
    names = [
        next((each for each in (name, observed, f"x_{name}") if each in table.names), name)
        for name, observed in zip(problem.inputs.names, problem.observed_inputs, strict=True)
    ]
    x, site, notes = table.complete_rows(names)
    known = problem.observations.x
    if problem.simulations:
        known = np.concatenate([known, problem.simulations.x])
    slack = 0.02 * problem.inputs.width
    if beyond := int(((x < known.min(0) - slack) | (x > known.max(0) + slack)).any(1).sum()):
        notes.append(
            f"{beyond} of {len(x)} inputs lie outside all the data: they are extrapolated."
        )
    for note in notes:
        _log.warning(note)
    return x, site
