"""`explain`."""

import os
from contextlib import suppress

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.explanation import Explanation, completed, stored_explanation
from ..analysis.results import stored_runs
from ..analysis.stored_runs import StoredRuns
from ..analysis.sweep_summary import SweepSummary
from ..errors import StorageError
from ..scoring.contributions import contributions, directions
from ..scoring.influence import influence
from ..scoring.outputs import by_output
from ..scoring.structure import structure
from ..store.cache import keep_explanation
from ..study.function import Function
from ..tasks.slices import lines
from .reopen import reopen

_DRAWS = 300  # for the contributions


def explain(
    results: str | os.PathLike[str],
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> Explanation:
    """Say whether each correction comes from the data or the prior, and which terms are needed.

    Args:
        results: A results folder, or its `Results`.
        run: A run's id, or its start. By default the best run, or the recommended one.
        simulator: The study's function, or "model.py:eta". It is needed only if the function was
            given from Python in another process, or if its file has moved.

    Returns:
        The verdicts and the tables behind them, which are also kept in the results folder.

    Example:
        >>> verdicts = ibfu_sweep.explain("results/drop").verdicts
        >>> verdicts[["field", "verdict"]].to_numpy().tolist()
        [['g', '...'], ['delta', '...']]
    """
    stored = stored_runs(results).about(run)
    return explain_run(stored, stored.choose(run)[0], SweepSummary(stored), simulator)


def explain_run(
    stored: StoredRuns, run: pd.Series, summary: SweepSummary, simulator: Function | str | None
) -> Explanation:
    found = stored_explanation(run, summary)
    found = found or completed(_of_one_fit(stored, run, simulator), run, summary)
    with suppress(StorageError):  # a folder that we may only read
        for name, table in vars(found).items():
            if isinstance(table, pd.DataFrame) and len(table):
                keep_explanation(stored.folder, found.run_id, name, table)
    return found


def _of_one_fit(
    stored: StoredRuns, run: pd.Series, simulator: Function | str | None
) -> dict[str, pd.DataFrame]:
    with threadpool_limits(1):
        problem, posterior, rng = reopen(stored, run, simulator, purpose=3)
        x, along = lines(problem, model := posterior.model)
        split = contributions(problem, posterior.thinned(_DRAWS), x, rng)
        split.insert(0, "along", np.tile(along, len(problem.outputs)))
        draws = posterior.joint(rng)
        return {
            "influence": influence(problem, posterior, draws, rng),
            "outputs": by_output(problem, model, draws),
            "structure": structure(problem.parameters.names, model, rng),
            "contributions": split,
            "directions": directions(problem, model),
        }
