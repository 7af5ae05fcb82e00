"""`predict`."""

import logging
import os

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.results import stored_runs
from ..study.fields import by_field
from ..study.function import Function
from ..tables.reading import Source
from ..tasks.measurements import measured
from ..tasks.tabulate import fields_table, predicted
from .new_inputs import NewInputs
from .reopen import reopen

_log = logging.getLogger(__name__)


def predict(
    results: str | os.PathLike[str],
    at: Source | None = None,
    *,
    measurement: bool = False,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> pd.DataFrame:
    """Give the posterior of each parameter, of delta and of y at new inputs.

    Args:
        results: A results folder, or its `Results`.
        at: A file or a DataFrame, with a column for each input. None if there are no inputs.
        measurement: Whether to add rows of that `kind`: a new reading of a new specimen, with its
            noise and its scatter. The rows of `y` are for the mean of many.
        run: A run's id, or its start. By default the recommended one.
        simulator: The study's function, or "model.py:eta". It is needed only if the function was
            given from Python in another process, or if its file has moved.

    Returns:
        A row for each field, each output and each row of `at`, in the columns of fields.parquet.
        If the study gives units, there is a column `unit` too.

    Example:
        >>> import pandas as pd
        >>> table = ibfu_sweep.predict("results/drop", pd.DataFrame({"height": [2.0]}))
        >>> table.query("kind == 'y'")["mean"].round(1).tolist()
        [0.7]
    """
    stored = stored_runs(results).about(run)
    problem, (row, _), new = stored.problem, stored.choose(run), NewInputs.read(stored, at)
    with threadpool_limits(1):
        _, posterior, rng = reopen(stored, row, simulator, purpose=2)
        summary = predicted(problem, posterior, new.x, rng)
        if measurement:
            band = measured(problem, posterior, new.x, new.known_sds(stored), rng)
            summary = summary.with_band("measurement", band)
    if undefined := int(np.isnan(summary.means("y", 0)).sum()):
        _log.warning(f"At {undefined} inputs the simulator is undefined for part of the posterior.")
    (every, output), site = problem.for_each_output(new.x), np.tile(new.site, len(problem.outputs))
    bands = fields_table(problem, summary, every, output, np.arange(len(new.x)), site=site)
    table = bands.of(0, row["run_id"]).to_pandas()
    if any(label.unit for label in problem.labels.values()):
        table["unit"] = ""
        for field, rows in by_field(table):
            table.loc[rows.index, "unit"] = field.label(problem).unit
    return table
