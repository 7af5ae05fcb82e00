"""Which figures a results folder supports, and their names."""

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..analysis.explanation import stored_explanation
from ..analysis.findings import doubts
from ..analysis.stored_runs import StoredRuns
from ..analysis.sweep_summary import SweepSummary
from ..scoring.averaging import supported
from ..scoring.ranking import comparable, nearest_run, swept
from ..scoring.recommendation import OBJECTIVES, predictive_score
from .along import Along
from .explanation import by_output_figure, contributions_figure, directions_figure, influence_figure
from .marginals import marginals_figure
from .posterior import (
    agreement_figure,
    curve_inputs,
    curves_figure,
    outputs_figure,
    posterior_figure,
    run_title,
)
from .residuals import residuals_figure
from .scores import Mark, Score, heat_map_figure, score_figure
from .search import history_figure, importance_figure, pareto_figure, slice_figure
from .sensitivity import one_at_a_time, sensitivity_figure
from .sobol import sobol_figure
from .specimens import specimens_figure
from .style import file_name
from .sweep_summary import averaged_figure, effects_figure
from .validation import equivalent_figure, held_out_figure

_MOST_CURVES = 60
_log = logging.getLogger(__name__)
_Figures = Iterator[tuple[str, Figure]]


def figures(
    stored: StoredRuns, run_id: str | None, summary: SweepSummary, averages: pd.DataFrame | None
) -> _Figures:
    """`averages` are draws of the parameters. By default they are the folder's, if it has any."""
    problem = stored.problem
    yield from _of_run(stored, run_id, averages)
    if found := stored_explanation(run := stored.choose(run_id)[0], summary):
        yield "influence", _doubted(influence_figure(problem, found.verdicts, found.influence), run)
        parts = [rows for _, rows in found.contributions.groupby("output", sort=False)]
        parts = parts if problem.inputs.names else [found.contributions]
        for number, rows in enumerate(parts):
            name = _numbered("contributions", number, len(parts), rows["output"].iloc[0])
            yield name, _doubted(contributions_figure(problem, rows), run)
        if len(found.outputs):
            yield "by_output", _doubted(by_output_figure(problem, found.outputs), run)
        if len(problem.parameters.names) > 1:
            yield "directions", directions_figure(problem, found.directions)
    if len(problem.parameters.names) > 1 and len(indices := stored.folder.sobol()):
        yield "sobol", sobol_figure(problem, indices)
    yield from _of_sweep(stored, run_id)
    if summary:
        yield "averaged", averaged_figure(problem, summary.averaged, len(summary.runs))
    if len(summary.effects) and len(swept(summary.runs)) > 1:
        yield "effects", effects_figure(problem, summary.effects)
    yield from _of_search(stored)


def _doubted(figure: Figure, run: pd.Series) -> Figure:
    if doubts(run):
        figure.suptitle(doubts(run) + figure.get_suptitle())
    return figure


def _numbered(stem: str, number: int, count: int, name: str) -> str:
    return stem if count == 1 else f"{stem}_{number + 1}_" + file_name(name)


def _of_run(stored: StoredRuns, run_id: str | None, averages: pd.DataFrame | None) -> _Figures:
    problem, folder, (run, reason) = stored.problem, stored.folder, stored.choose(run_id)
    slices = folder.table("slices", [run["run_id"]])
    if problem.inputs.names:
        yield "posterior", posterior_figure(problem, run, slices, reason)
        draws = folder.explanation(run["run_id"], "averages") if averages is None else averages
        if len(draws) and len(problem.parameters.names) > 1:
            title = run_title(
                "The parameters, averaged over the observations", problem, run, reason
            )
            yield "corner", marginals_figure(problem, run, draws, title)
    else:
        samples = folder.table("samples", [run["run_id"]])
        yield (
            "posterior",
            marginals_figure(problem, run, samples, run_title("Posterior", problem, run, reason)),
        )
        yield "outputs", outputs_figure(problem, run, slices, reason)
    fields = folder.table("fields", [run["run_id"]])
    if len(problem.inputs.names) > 1 or problem.specimens:
        yield from _at_observations(stored, run, fields, reason)
    yield "residuals", residuals_figure(problem, run, fields, reason)
    if isinstance(run["cv"], str):
        yield "held_out", held_out_figure(problem, run, folder.table("folds", [run["run_id"]]))


def _at_observations(
    stored: StoredRuns, run: pd.Series, fields: pd.DataFrame, reason: str
) -> _Figures:
    """Where the slices miss most observations, or are of none of their specimens."""
    problem = stored.problem
    indices = curve_inputs(problem, run)
    for number, along in enumerate(indices):
        name = _numbered("curves", number, len(indices), along.name)
        yield name, curves_figure(problem, run, fields, reason, along)
    if len(problem.inputs.names) > 1:
        yield "agreement", agreement_figure(problem, run, fields, reason)
    if problem.scattered:
        own = stored.folder.table("specimens", [run["run_id"]])
        yield "specimens", specimens_figure(problem, run, own, fields, reason)


def _of_sweep(stored: StoredRuns, run_id: str | None) -> _Figures:
    problem, plan = stored.problem, stored.folder.plans().get("sweep")
    if plan is None or len(runs := stored.succeeded(plan)) < 2:
        return
    if len(runs) < len(plan.run_ids):
        _log.warning(f"The figures show {len(runs)} of the sweep's {len(plan.run_ids)} runs.")
    advice = stored.advice(stored.explored)
    if run_id:
        centre = stored.choose(run_id)[0]
    else:
        centre = nearest_run(runs, advice.run if advice else plan.reference)
    lines = one_at_a_time(runs.assign(supported=supported(runs["log_evidence"].to_numpy())), centre)
    ids = [centre["run_id"], *pd.concat(lines.values())["run_id"]]
    slices = stored.folder.table("slices", ids)
    for number, along in enumerate(inputs := Along.each(problem)):
        name = _numbered("sensitivity", number, len(inputs), along.name)
        yield name, sensitivity_figure(problem, centre, lines, slices, along)

    if stored.explored == plan:
        yield from _of_equivalents(stored, "equivalent")
    star, column = advice.run if advice else None, predictive_score(runs)
    if column == "cv_elpd" or (column and problem.truth):
        score = Score(column, f"held-out log density ({column})", sign=-1)
        yield from _of_score(runs, f"_{column}" if problem.truth else "", score, star)
    elif problem.truth is None and runs["log_evidence"].notna().any():
        caveat = "\nA difference of 3 is odds of 20 to 1. Less says little."
        yield from _of_score(runs, "", Score("log_evidence", "log evidence", caveat, -1), star)
    if problem.truth is None:
        return
    ranked = comparable(runs)
    yield from _of_score(ranked, "", Score("loss", "loss"), star)
    yield from _of_score(runs.drop(ranked.index), "_ib", Score("loss", "loss of IB"), None)


def _of_score(runs: pd.DataFrame, suffix: str, score: Score, star: pd.Series | None) -> _Figures:
    """`star` is the recommended run, which a later search may have found off the grid."""
    if not (names := swept(runs)):
        return
    mark = None if star is None else Mark.of(runs, star)
    yield f"loss{suffix}", score_figure(runs, names, score, mark)
    if len(names) > 1 and runs["converged"].any():
        yield f"heatmaps{suffix}", heat_map_figure(runs, names, score, mark)


def _of_equivalents(stored: StoredRuns, name: str) -> _Figures:
    if (advice := stored.advice(stored.explored)) and len(advice.equivalent) > 1:
        # Those whose delta is evenly spread from the least to the greatest stand for the rest.
        ordered = advice.equivalent.sort_values("rms_delta")["run_id"]
        shown = {*ordered.iloc[np.linspace(0, len(ordered) - 1, _MOST_CURVES).astype(int)]}
        slices = stored.folder.table("slices", shown | {advice.run["run_id"]})
        yield name, equivalent_figure(stored.problem, advice, slices)


def _of_search(stored: StoredRuns) -> _Figures:
    trials, plan = stored.folder.trials(), stored.folder.plans().get("optimize")
    if plan is None or trials.empty or trials["value"].isna().all():
        return
    settings = [name for name in trials if name in plan.reference]
    objectives = [name for name in trials if name in OBJECTIVES]
    advice = stored.advice(plan) if stored.explored == plan else None
    star = trials[trials["run_id"] == (advice.run["run_id"] if advice else "")][:1]
    yield "search_history", history_figure(trials, objectives, star)
    yield "search_slices", slice_figure(trials, settings, objectives[0], star)
    if importances := stored.search.get("importances"):
        yield "search_importances", importance_figure(importances, objectives[0])
    if len(objectives) > 1:
        yield "search_pareto", pareto_figure(trials, objectives)
    if stored.explored == plan:
        yield from _of_equivalents(stored, "search_equivalent")
