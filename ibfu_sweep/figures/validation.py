"""Held-out predictions, and the fields of settings that tie."""

import json

import pandas as pd
from matplotlib.figure import Figure

from ..analysis.findings import doubts
from ..scoring.recommendation import Recommendation
from ..study.fields import Field, output_fields, parameter_fields
from ..study.labels import Label
from ..study.problem import Problem
from . import marks, style, thinning
from .along import Along, draw_truth, field_label, slice_note


def held_out_figure(problem: Problem, run: pd.Series, folds: pd.DataFrame) -> Figure:
    scheme = json.loads(run["cv"])["scheme"]
    title = (
        f"{doubts(run)}Held-out predictions, run "
        f"{run['run_id'][:8]} ({scheme})\nThe 50% intervals cover {run['cv_coverage_50']:.0%} "
        f"of the observations, and the 95% intervals {run['cv_coverage_95']:.0%}"
    )
    inputs, outputs = (
        Along.each(problem)[: len(problem.inputs.names)],
        folds.groupby("output", sort=False),
    )
    per_row = 1 + len(inputs) if problem.several and inputs else 3
    figure, axes = style.wrapped_panels(len(outputs) * (1 + len(inputs)), per_row, title)
    figure.set_figheight(1.3 * figure.get_figheight())
    panels = iter(axes)
    for output, every in outputs:
        rows = every.iloc[thinning.thinned(panel := next(panels), len(every))]
        mean, observed, reach = rows["mean"], rows["observed"], 2 * rows["sd"]
        panel.hlines(observed, mean - reach, mean + reach, style.BLUE, alpha=0.25, label="2 sd")
        sides, look = rows.get("censored", 0), {"c": style.BLUE, "ms": 3}
        marks.draw_values(panel, mean, observed, sides, label="a held-out observation", **look)
        panel.axline((observed.mean(),) * 2, slope=1, **style.ANCHOR)
        titles = (
            field_label(problem, Field("y", "y", output), k) for k in ("predicted", "observed")
        )
        panel.set(xlabel=next(titles), ylabel=next(titles))
        for along, panel in zip(inputs, panels, strict=False):
            panel.axhspan(-2, 2, color=style.BLUE, alpha=0.12, lw=0)
            marks.draw_values(panel, along.x(rows), (observed - mean) / rows["sd"], sides, **look)
            panel.set_ylabel("error, in predictive sds")
            along.label(panel)
    return style.with_legend(figure)


def equivalent_figure(problem: Problem, advice: Recommendation, slices: pd.DataFrame) -> Figure:
    """A row for each field and a column for each input, and how each run splits the error."""
    runs, inputs, chosen = advice.equivalent, Along.each(problem), advice.run
    title = (
        f"The {len(runs)} settings that tie by {advice.score}\n"
        "Where they differ, the data cannot tell which is right"
    ) + slice_note(problem, slices)
    fields = parameter_fields(problem)
    fields += output_fields(problem, "delta") * bool((slices["kind"] == "delta").any())
    cells = [(field, along) for field in fields for along in inputs]
    figure, axes = style.wrapped_panels(len(cells) + 1, max(2, len(inputs)), title)
    for panel, (field, along) in zip(axes, cells, strict=False):
        for run_id, line in along.rows(slices, field).groupby("run_id"):
            look = {"c": style.GREY, "lw": 0.8, "alpha": 0.6, "label": "ties with it"}
            if run_id == chosen["run_id"]:
                look = {"c": style.BLUE, "lw": 2.2, "zorder": 3, "label": "recommended"}
                band: dict = {"color": style.BLUE, "alpha": 0.15, "label": "its 95% band"}
                along.interval(panel, line, **band)
            along.line(panel, line, line["mean"], (0, 1), **look)
        draw_truth(panel, problem, line, field)
        along.label(panel)
        panel.set_ylabel(field_label(problem, field))
    axes[-1].plot(runs["rms_kappa_effect"], runs["rms_delta"], ".", c=style.GREY)
    axes[-1].plot(chosen["rms_kappa_effect"], chosen["rms_delta"], "o", c=style.BLUE)
    changed = Label("the scaled outputs") if problem.several else problem.modelled(problem.output)
    axes[-1].set(
        xlabel=changed.titled(f"RMS change in {changed.text} by \N{GREEK SMALL LETTER KAPPA}"),
        ylabel=changed.titled("RMS change by \N{GREEK SMALL LETTER DELTA}"),
    )
    return style.with_legend(figure)
