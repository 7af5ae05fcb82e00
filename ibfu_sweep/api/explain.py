"""`explain`."""

import os
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.explanation import Explanation, completed, stored_explanation
from ..analysis.results import stored_runs
from ..analysis.stored_runs import StoredRuns
from ..analysis.sweep_summary import SweepSummary
from ..engine.model import Model
from ..errors import StorageError
from ..scoring.contributions import contributions, directions
from ..scoring.influence import influence
from ..scoring.outputs import by_output
from ..scoring.structure import inputs_table, questions, structure_table
from ..scoring.subset import spread_subset
from ..scoring.trends import trends
from ..scoring.variants import weigh
from ..store.cache import keep_explanation
from ..study.function import Function
from ..study.problem import Problem
from ..study.settings import Settings
from ..tasks.joint import averaged_parameters
from ..tasks.models import build_model
from ..tasks.slices import lines
from ..tasks.tabulate import samples_table
from .reopen import reopen

_DRAWS = 300  # for the contributions and the trends
# Variants are weighed on so many points at most, or on the fewer if that takes over the seconds.
_MOST_POINTS, _FEW_POINTS, _SECONDS = 1000, 150, 35


def explain(
    results: str | os.PathLike[str],
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> Explanation:
    """Say whether each correction comes from the data or the prior, and which terms are needed.

    Args:
        results: A results folder, or its `Results`.
        run: A run's id, or its start. By default the recommended one.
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


def averages_of(
    stored: StoredRuns, run: pd.Series, simulator: Function | str | None
) -> pd.DataFrame:
    """Draws of the parameters, each averaged over the observations. Their user says any doubt."""
    if len(table := stored.folder.explanation(run["run_id"], "averages")):
        return table
    with threadpool_limits(1):
        problem, posterior, _ = reopen(stored, run, simulator, purpose=3, warn=False)
        theta = averaged_parameters(problem, posterior)
    table = samples_table(problem, theta, run["run_id"]).to_pandas()
    with suppress(StorageError):
        keep_explanation(stored.folder, run["run_id"], "averages", table)
    return table


def _of_one_fit(
    stored: StoredRuns, run: pd.Series, simulator: Function | str | None
) -> dict[str, pd.DataFrame]:
    with threadpool_limits(1):
        problem, posterior, rng = reopen(stored, run, simulator, purpose=3)
        x, along = lines(problem, model := posterior.model)
        split = contributions(problem, posterior.thinned(_DRAWS), x, rng)
        split.insert(0, "along", np.tile(along, len(problem.outputs)))
        draws = posterior.joint(rng)
        tables = {
            "influence": influence(problem, posterior, draws, rng),
            "outputs": by_output(problem, model, draws),
            "contributions": split,
            "directions": directions(problem, model),
        }
        tables |= _needed(problem, Settings.from_columns(run, problem), model, rng)
        ways, tables["trends"] = trends(problem, posterior.thinned(_DRAWS), tables["drift"], rng)
        return tables | {"drift": tables["drift"].merge(ways)}


def _needed(
    problem: Problem, settings: Settings, model: Model, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """The tables that compare the model's variants."""
    asked, whole = questions(problem, settings), len(model.data) <= _MOST_POINTS
    some = problem if whole else spread_subset(problem, _MOST_POINTS)
    seconds = _SECONDS if len(model.data) > _FEW_POINTS else np.inf
    try:
        first = model if whole else build_model(some, model.simulator, settings)
        found = weigh(first, asked, rng, seconds)
    except TimeoutError:
        some = spread_subset(problem, _FEW_POINTS)
        found = weigh(build_model(some, model.simulator, settings), asked, rng)
    count = 0 if some is problem or not asked.everything else len(some.observations.y)
    found = replace(found, exact=found.exact and not count)
    table = structure_table(problem.parameters.names, asked, found)
    return {"structure": table.assign(subset=count), "drift": inputs_table(problem, asked, found)}
