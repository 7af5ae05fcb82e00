"""`predict`."""

import logging
import os

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.results import open_results
from ..engine import prediction
from ..engine.linalg import Array, Indices
from ..study.function import Function
from ..study.problem import Problem
from ..study.tables import Source, read_table
from ..tasks.tabulate import FieldsTable, Summary, summarise
from .reopen import reopen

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
    problem, (row, _) = opened._problem, opened._choose(run)
    x, site = _inputs(problem, at)
    with threadpool_limits(1):
        found = reopen(opened, row, simulator)
        model, rng = found.draws.core, found.random_stream(purpose=2)
        blocks = prediction.predict(model, found.draws.sample, problem.inputs.scale(x), rng)
        summary = Summary.joined(summarise(problem, model, fields) for fields in blocks)
    if undefined := int(np.isnan(summary.means("y", 0)).sum()):
        _log.warning(f"At {undefined} inputs the simulator is undefined for part of the posterior.")
    return FieldsTable(problem, summary, x, {"site": site}).of(0, row["run_id"]).to_pandas()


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
