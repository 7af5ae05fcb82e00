"""`plot`."""

import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..analysis.results import Results, open_results
from ..analysis.sweep_summary import Across
from ..errors import InputError, suggest
from ..figures.explanation import contributions_figure, directions_figure, influence_figure
from ..figures.posterior import agreement_figure, posterior_figure
from ..figures.scores import Score, heat_map_figure, score_figure
from ..figures.search import history_figure, importance_figure, pareto_figure, slice_figure
from ..figures.sensitivity import one_at_a_time, sensitivity_figure
from ..figures.style import styled
from ..figures.sweep_summary import averaged_figure, effects_figure
from ..figures.validation import equivalent_figure, held_out_figure
from ..scoring.ranking import central_run, comparable, swept
from ..scoring.recommendation import predictive_score, recommend
from ..store.files import replacing
from .explain import stored_explanation

_MOST_CURVES = 60
_FORMATS = ("png", "pdf", "svg")
_log = logging.getLogger(__name__)
_Figures = Iterator[tuple[str, Figure]]


def plot(
    results: str | os.PathLike[str], *, format: str = "png", run: str | None = None
) -> list[Path]:
    """Draw every figure that the results support into their figures folder, and list the files.

    `run` is the id, or its start, of the run to show and to hold the other settings at.
    """
    if format not in _FORMATS:
        raise InputError(f"unknown format {format!r}. {suggest(format, _FORMATS)}")
    opened, paths = open_results(results), []
    with styled():
        for name, figure in figures(opened, run, Across(opened)):
            paths.append(opened._folder.figures / f"{name}.{format}")
            with replacing(paths[-1]) as temporary:
                figure.savefig(temporary, format=format)
    return paths


def figures(results: Results, run_id: str | None, across: Across) -> _Figures:
    problem = results._problem
    yield from _of_run(results, run_id)
    if found := stored_explanation(results, results._choose(run_id)[0], across):
        yield "influence", influence_figure(problem, found.verdicts, found.influence)
        yield "contributions", contributions_figure(problem, found.contributions)
        if len(problem.parameters.names) > 1:
            yield "directions", directions_figure(problem, found.directions)
    yield from _of_sweep(results, run_id)
    if across:
        yield "averaged", averaged_figure(problem, across.averaged, len(across.runs))
    if len(across.effects) and len(swept(across.runs)) > 1:
        yield "effects", effects_figure(across.effects)
    yield from _of_search(results)


def _of_run(results: Results, run_id: str | None) -> _Figures:
    problem, folder, (run, reason) = results._problem, results._folder, results._choose(run_id)
    slices = folder.table("slices", [run["run_id"]])
    yield "posterior", posterior_figure(problem, run, slices, reason)
    if len(problem.inputs.names) > 1:
        fields = folder.table("fields", [run["run_id"]])
        yield "agreement", agreement_figure(problem, run, fields, reason)
    if isinstance(run["cv"], str):
        yield "held_out", held_out_figure(problem, run, folder.table("folds", [run["run_id"]]))


def _of_sweep(results: Results, run_id: str | None) -> _Figures:
    problem, plan = results._problem, results._folder.plans().get("sweep")
    if plan is None or len(runs := results._succeeded(plan)) < 2:
        return
    if len(runs) < len(plan.run_ids):
        _log.warning(f"The figures show {len(runs)} of the sweep's {len(plan.run_ids)} runs.")
    centre, _ = results._choose(run_id) if run_id else central_run(runs, plan.reference)
    lines = one_at_a_time(runs, centre)
    slices = results._folder.table("slices", pd.concat(lines.values())["run_id"].tolist())
    inputs = problem.inputs.names
    for number, along in enumerate(inputs, 1):
        safe = re.sub(r"[^\w-]+", "_", along)[:40]
        name = "sensitivity" if len(inputs) == 1 else f"sensitivity_{number}_{safe}"
        yield name, sensitivity_figure(problem, centre, lines, slices, along)

    yield from _of_equivalents(results, runs, "equivalent")
    if column := predictive_score(runs):
        label = f"held-out log density ({column})"
        yield from _of_score(
            runs, f"_{column}" if problem.truth else "", Score(column, label, sign=-1)
        )
    elif problem.truth is None:
        caveat = "\nA closer fit need not predict better. Add [cv] to the study to compare that"
        yield from _of_score(runs, "", Score("rmse_y", f"RMSE in {problem.output}", caveat))
    if problem.truth is None:
        return
    ranked = comparable(runs)
    yield from _of_score(ranked, "", Score("loss", "loss"))
    yield from _of_score(runs.drop(ranked.index), "_ib", Score("loss", "loss of IB"))


def _of_score(runs: pd.DataFrame, suffix: str, score: Score) -> _Figures:
    names = swept(runs)
    if names:
        yield f"loss{suffix}", score_figure(runs, names, score)
    if len(names) > 1 and runs["converged"].any():
        yield f"heatmaps{suffix}", heat_map_figure(runs, names, score)


def _of_equivalents(results: Results, runs: pd.DataFrame, name: str) -> _Figures:
    if (advice := recommend(runs)) and len(advice.equivalent) > 1:
        # Those whose delta is evenly spread from the least to the greatest stand for the rest.
        ordered = advice.equivalent.sort_values("rms_delta")["run_id"]
        shown = {*ordered.iloc[np.linspace(0, len(ordered) - 1, _MOST_CURVES).astype(int)]}
        slices = results._folder.table("slices", shown | {advice.run["run_id"]})
        yield name, equivalent_figure(results._problem, advice, slices)


def _of_search(results: Results) -> _Figures:
    trials, plan = results.trials, results._folder.plans().get("optimize")
    if plan is None or trials.empty or trials["value"].isna().all():
        return
    middle = list(trials.columns[trials.columns.get_loc("run_id") + 1 : -3])
    objectives = [name for name in middle if name in ("loss", "cv_nrmse", "cv_elpd")]
    yield "search_history", history_figure(trials, objectives)
    yield "search_slices", slice_figure(trials, middle[: -len(objectives)], objectives[0])
    if importances := results.search.get("importances"):
        yield "search_importances", importance_figure(importances, objectives[0])
    if len(objectives) > 1:
        yield "search_pareto", pareto_figure(trials, objectives)
    yield from _of_equivalents(results, results._succeeded(plan), "search_equivalent")
