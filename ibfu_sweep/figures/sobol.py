"""Which parameters matter, to which output, and where."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..study.problem import Problem
from . import style
from .along import Along

_MOST_LINES = len(style.DISTINCT)


def sobol_figure(problem: Problem, table: pd.DataFrame) -> Figure:
    """A row for each output: the overall indices, and then the total ones along each input."""
    inputs = Along.each(problem) if problem.inputs.names else []
    title = "Each parameter's share of the variance over the ranges (Sobol indices, with 2 sd)"
    if table["total"].isna().any():
        title += "\nBlank: the parameters move the output by no more than the emulator's error"
    if not inputs:
        figure, panels = style.wrapped_panels(len(problem.outputs), 3, title)
        axes = [[panel] for panel in panels]
    else:
        figure, axes = style.panels(len(problem.outputs), 1 + len(inputs), title)
    overall = table[table["along"] == ""]
    shown = overall.groupby("parameter")["total"].max().nlargest(_MOST_LINES).index
    colours = dict(zip([k for k in problem.parameters.names if k in shown], cycle(style.DISTINCT)))
    for (first, *others), output in zip(axes, problem.outputs, strict=True):
        _bars(first, problem, overall[overall["output"] == output.name], output.name)
        for panel, along in zip(others, inputs, strict=True):
            line = table[(table["output"] == output.name) & (table["along"] == along.name)]
            for k, (name, colour) in enumerate(colours.items()):
                rows, slot = line[line["parameter"] == name], (k, len(colours))
                ends = [rows["total"] + side * rows["total_sd"] for side in (-2, 2)]
                along.band(panel, rows, ends, slot, color=colour, alpha=0.2)
                along.line(
                    panel, rows, rows["total"], slot, color=colour, label=problem.label(name).text
                )
            panel.set(ylim=(0, 1.05), ylabel="total index", visible=len(line) > 0)
            along.label(panel)
    return style.with_legend(figure)


def _bars(panel: Axes, problem: Problem, rows: pd.DataFrame, output: str) -> None:
    places, name = np.arange(len(rows)), problem.modelled(output).text
    kinds = [("first_order", "alone", "0.35"), ("total", "with its interactions", "0.75")]
    for shift, (column, label, colour) in zip((-0.2, 0.2), kinds, strict=True):
        errors = 2 * rows[f"{column}_sd"]
        panel.barh(places + shift, rows[column], 0.4, xerr=errors, color=colour, label=label)
    panel.set_yticks(places, [problem.label(each).text for each in rows["parameter"]])
    panel.set(xlim=(0, 1.05), ylim=(len(rows) - 0.4, -0.6), xlabel="index", title=name)
