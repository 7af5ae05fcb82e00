"""Each specimen's own parameters, beside the population's."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..study.problem import Problem
from . import style
from .posterior import run_title

_MOST_NAMED, _ROW_INCHES = 40, 0.18


def specimens_figure(
    problem: Problem, run: pd.Series, specimens: pd.DataFrame, fields: pd.DataFrame, reason: str
) -> Figure:
    """A panel for each parameter that scatters. Any drift is averaged over."""
    title = run_title("Each specimen's parameters", problem, run, reason)
    figure, axes = style.wrapped_panels(len(problem.scattered), 3, title, sharey=True)
    names = specimens["specimen"].unique()
    places, step = np.arange(len(names)), -(-len(names) // _MOST_NAMED)
    figure.set_figheight(figure.get_figheight() * max(1.1, _ROW_INCHES * len(names) / step / 2.6))
    for panel, name in zip(axes, problem.scattered, strict=True):
        rows = fields[(fields["kind"] == "theta") & (fields["field"] == name)]
        mean, low, high = rows[["mean", "q025", "q975"]].mean()
        panel.axvspan(low, high, color=style.BLUE, alpha=0.15, lw=0, label="95% interval")
        panel.axvline(mean, c=style.BLUE, label="the population's value")
        own = specimens[specimens["field"] == name]
        panel.hlines(places, own["q025"], own["q975"], "k", lw=1)
        panel.plot(own["mean"], places, "ko", ms=4, label="a specimen, with 95%")
        panel.set_xlabel(problem.label(name).axis)
        panel.locator_params("x", nbins=5)
    axes[0].set_yticks(places[::step], [style.clipped(name) for name in names[::step]])
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    return style.with_legend(figure)
