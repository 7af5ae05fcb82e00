"""`predict`."""

import logging
import os

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.results import stored_runs
from ..engine.linalg import Array, Indices
from ..study.function import Function
from ..study.problem import Problem
from ..study.tables import Source, read_table
from ..tasks.tabulate import fields_table, predicted
from .reopen import reopen

_log = logging.getLogger(__name__)


def predict(
    results: str | os.PathLike[str],
    at: Source,
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> pd.DataFrame:
    """Give the posterior of each parameter, of delta and of y at new inputs.

    Args:
        results: A results folder, or its `Results`.
        at: A file or a DataFrame, with a column for each input.
        run: A run's id, or its start. By default the best run, or the recommended one.
        simulator: The study's function, or "model.py:eta". It is needed only if the function was
            given from Python in another process, or if its file has moved.

    Returns:
        A row for each field and each row of `at`, in the columns of fields.parquet.

    Example:
        >>> import pandas as pd
        >>> table = ibfu_sweep.predict("results/drop", pd.DataFrame({"height": [2.0]}))
        >>> table.query("kind == 'y'")["mean"].round(1).tolist()
        [0.7]
    """
    stored = stored_runs(results)
    problem, (row, _) = stored.problem, stored.choose(run)
    x, site = _inputs(problem, at)
    with threadpool_limits(1):
        _, posterior, rng = reopen(stored, row, simulator, purpose=2)
        summary = predicted(problem, posterior, problem.inputs.scale(x), rng)
    if undefined := int(np.isnan(summary.means("y", 0)).sum()):
        _log.warning(f"At {undefined} inputs the simulator is undefined for part of the posterior.")
    return fields_table(problem, summary, x, site=site).of(0, row["run_id"]).to_pandas()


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
