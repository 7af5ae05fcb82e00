"""Held-out predictions, and the fields of settings that predict equally well."""

import json

import pandas as pd
from matplotlib.figure import Figure

from ..scoring.recommendation import Recommendation
from ..study.problem import Problem
from . import style


def held_out_figure(problem: Problem, run: pd.Series, folds: pd.DataFrame) -> Figure:
    scheme = json.loads(run["cv"])["scheme"]
    title = (
        f"{'' if run['converged'] else 'NOT CONVERGED. '}Held-out predictions, run "
        f"{run['run_id'][:8]} ({scheme})\nThe 50% intervals cover {run['cv_coverage_50']:.0%} "
        f"of the observations, and the 95% intervals {run['cv_coverage_95']:.0%}"
    )
    inputs = problem.inputs.names
    figure, axes = style.wrapped_panels(1 + len(inputs), 3, title)
    figure.set_figheight(1.3 * figure.get_figheight())
    mean, observed, reach = folds["mean"], folds["observed"], 2 * folds["sd"]
    axes[0].hlines(observed, mean - reach, mean + reach, color=style.BLUE, alpha=0.25, label="2 sd")
    axes[0].plot(mean, observed, "o", color=style.BLUE, ms=3, label="a held-out observation")
    axes[0].axline((observed.mean(),) * 2, slope=1, **style.ANCHOR)
    axes[0].set(xlabel=f"{problem.output}, predicted", ylabel=f"{problem.output}, observed")
    for panel, name in zip(axes[1:], inputs, strict=True):
        panel.axhspan(-2, 2, color=style.BLUE, alpha=0.12, lw=0)
        panel.plot(folds[f"x_{name}"], (observed - mean) / folds["sd"], "o", c=style.BLUE, ms=3)
        panel.set(xlabel=name, ylabel="error, in predictive sds")
    return style.with_legend(figure)


def equivalent_figure(problem: Problem, advice: Recommendation, slices: pd.DataFrame) -> Figure:
    """A row for each field and a column for each input, and how each run splits the error."""
    runs, inputs, chosen = advice.equivalent, problem.inputs.names, advice.run
    title = (
        f"The {len(runs)} settings within one standard error of the best {advice.score}\n"
        "Where they differ, prediction cannot tell which is right"
    ) + style.slice_note(problem, slices)
    fields = [("theta", name) for name in problem.parameters.names]
    fields += [("delta", "delta")] * bool((slices["kind"] == "delta").any())
    cells = [(kind, field, along) for kind, field in fields for along in inputs]
    figure, axes = style.wrapped_panels(len(cells) + 1, max(2, len(inputs)), title)
    for panel, (kind, field, along) in zip(axes, cells, strict=False):
        rows = slices[(slices["kind"] == kind) & (slices["field"] == field)]
        for run_id, line in rows[rows["along"] == along].groupby("run_id"):
            curve = line[f"x_{along}"], line["mean"]
            if run_id == chosen["run_id"]:
                panel.plot(*curve, c=style.BLUE, lw=2.2, zorder=3, label="recommended")
            else:
                panel.plot(*curve, c=style.GREY, lw=0.8, alpha=0.6, label="predicts as well")
        style.draw_truth(panel, problem, line)
        panel.set(xlabel=along, ylabel=style.field_label(problem, kind, field))
    axes[-1].plot(runs["rms_kappa_effect"], runs["rms_delta"], ".", c=style.GREY)
    axes[-1].plot(chosen["rms_kappa_effect"], chosen["rms_delta"], "o", c=style.BLUE)
    axes[-1].set(
        xlabel=f"RMS change in {problem.modelled} by \N{GREEK SMALL LETTER KAPPA}",
        ylabel="RMS change by \N{GREEK SMALL LETTER DELTA}",
    )
    return style.with_legend(figure)
