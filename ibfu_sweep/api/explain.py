"""`explain`."""

import os
from contextlib import suppress
from dataclasses import dataclass, fields

import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.results import Results, open_results
from ..analysis.sweep_summary import Across
from ..errors import StorageError
from ..scoring.contributions import contributions, directions
from ..scoring.influence import influence, judged, verdicts
from ..scoring.structure import structure
from ..study.function import Function
from ..tasks.slices import lines
from .reopen import reopen

_OF_ONE_FIT = ("influence", "structure", "contributions", "directions")
_DRAWS = 300  # for the contributions


@dataclass(frozen=True)
class Explanation:
    """What the data support. The last two tables are empty without a sweep."""

    run_id: str
    verdicts: pd.DataFrame
    influence: pd.DataFrame
    structure: pd.DataFrame
    contributions: pd.DataFrame
    directions: pd.DataFrame
    effects: pd.DataFrame
    averaged: pd.DataFrame


def explain(
    results: str | os.PathLike[str],
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> Explanation:
    """Say whether each correction comes from the data or the prior, and which terms are needed.

    The tables are kept in the results folder. `run` and `simulator` are as for `predict`.
    """
    opened = open_results(results)
    return explain_run(opened, opened._choose(run)[0], Across(opened), simulator)


def explain_run(
    results: Results, run: pd.Series, across: Across, simulator: Function | str | None
) -> Explanation:
    tables = _stored(results, run) or _of_one_fit(results, run, simulator)
    explanation = _completed(tables, run, across)
    with suppress(StorageError):  # a folder that we may only read
        for field in fields(explanation)[1:]:
            if len(table := getattr(explanation, field.name)):
                results._folder.keep_explanation(run["run_id"], field.name, table)
    return explanation


def stored_explanation(results: Results, run: pd.Series, across: Across) -> Explanation | None:
    """None unless `explain` has been asked about this run."""
    tables = _stored(results, run)
    return _completed(tables, run, across) if tables else None


def _stored(results: Results, run: pd.Series) -> dict[str, pd.DataFrame]:
    tables = {name: results._folder.explanation(run["run_id"], name) for name in _OF_ONE_FIT}
    return tables if all(map(len, tables.values())) else {}


def _of_one_fit(
    results: Results, run: pd.Series, simulator: Function | str | None
) -> dict[str, pd.DataFrame]:
    with threadpool_limits(1):
        found = reopen(results, run, simulator)
        problem, draws, rng = found.problem, found.draws, found.random_stream(purpose=3)
        points, along = lines(problem, draws.model)
        split = contributions(problem, draws.core, draws.sample.thinned(_DRAWS), points, rng)
        split.insert(0, "along", along)
        return {
            "influence": influence(problem, draws.model, draws.joint(rng), rng),
            "structure": structure(problem.parameters.names, draws.model, rng),
            "contributions": split,
            "directions": directions(problem, draws.model),
        }


def _completed(tables: dict[str, pd.DataFrame], run: pd.Series, across: Across) -> Explanation:
    """The sweep may have grown since the tables were stored."""
    table = judged(across.with_movement(tables["influence"], run))
    tables = tables | {"influence": table, "verdicts": verdicts(table)}
    return Explanation(run["run_id"], **tables, effects=across.effects, averaged=across.averaged)
