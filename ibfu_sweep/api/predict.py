"""`predict`."""

import logging
import os

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.results import stored_runs
from ..engine.linalg import Array, Indices
from ..errors import InputError
from ..study import dates
from ..study.categories import coded
from ..study.function import Function
from ..study.problem import Problem
from ..study.reading import Source, read_table
from ..tasks.tabulate import fields_table, predicted
from .reopen import reopen

_log = logging.getLogger(__name__)


def predict(
    results: str | os.PathLike[str],
    at: Source | None = None,
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> pd.DataFrame:
    """Give the posterior of each parameter, of delta and of y at new inputs.

    Args:
        results: A results folder, or its `Results`.
        at: A file or a DataFrame, with a column for each input. None if there are no inputs.
        run: A run's id, or its start. By default the recommended one.
        simulator: The study's function, or "model.py:eta". It is needed only if the function was
            given from Python in another process, or if its file has moved.

    Returns:
        A row for each field, each output and each row of `at`, in the columns of fields.parquet.

    Example:
        >>> import pandas as pd
        >>> table = ibfu_sweep.predict("results/drop", pd.DataFrame({"height": [2.0]}))
        >>> table.query("kind == 'y'")["mean"].round(1).tolist()
        [0.7]
    """
    stored = stored_runs(results).about(run)
    problem, (row, _) = stored.problem, stored.choose(run)
    x, site = _inputs(problem, at, stored.folder.manifest()["study"]["problem"].get("inputs", {}))
    with threadpool_limits(1):
        _, posterior, rng = reopen(stored, row, simulator, purpose=2)
        summary = predicted(problem, posterior, x, rng)
    if undefined := int(np.isnan(summary.means("y", 0)).sum()):
        _log.warning(f"At {undefined} inputs the simulator is undefined for part of the posterior.")
    every, output = problem.for_each_output(x)
    if beyond := int((~problem.covers(every, output)).sum()):
        _log.warning(f"{beyond} values lie beyond the simulated curves, and are left empty.")
    site = np.tile(site, len(problem.outputs))
    table = fields_table(problem, summary, every, output, np.arange(len(x)), site=site)
    return table.of(0, row["run_id"]).to_pandas()


def _inputs(problem: Problem, at: Source | None, formats: dict) -> tuple[Array, Indices]:
    inputs = problem.inputs
    if not inputs.names:
        return np.empty((1, 0)), np.zeros(1, dtype=np.intp)
    if at is None:
        raise InputError(f"give a table of {', '.join(inputs.names)} to predict at, with --at")
    table = read_table(at, "inputs").headed_for(inputs.names + problem.observed_inputs)
    table = table if table.names else table.named(inputs.names)
    names = {
        name: next((each for each in (name, observed, f"x_{name}") if each in table.names), name)
        for name, observed in zip(inputs.names, problem.observed_inputs, strict=True)
    }
    table = coded(table, {names[name]: levels for name, levels in inputs.levels.items()})
    given = {name: table.column(names[name]) for name in inputs.dates}
    for name, column in given.items():
        written = formats.get(name, {}).get("date_format")
        table = table.with_column(column, dates.in_days(column, name, written))
    x, site, notes = table.complete_rows(list(names.values()))
    for name in inputs.logged:
        table.require_positive(name, x[:, inputs.names.index(name)], site, "its log is taken")

    seen = [
        [problem.observations.x[:, i], *(runs.values(i) for runs in problem.runs)]
        for i in range(len(names))
    ]
    low, high = inputs.scale(np.array([[f(np.concatenate(s)) for s in seen] for f in (min, max)]))
    if beyond := int(
        ((inputs.scale(x) < low - 0.02) | (inputs.scale(x) > high + 0.02)).any(1).sum()
    ):
        notes.append(
            f"{beyond} of {len(x)} inputs lie outside all the data: they are extrapolated."
        )
    for note in notes:
        _log.warning(note)
    return x, site
