"""What a sweep's runs say together."""

import pandas as pd
from matplotlib.figure import Figure

from ..study.problem import Problem
from . import style

_MOST_TERMS = 16


def effects_figure(effects: pd.DataFrame) -> Figure:
    title = "Main effects and interactions: the share of the variance across the sweep"
    if not effects["balanced"].all():
        title += "\nThe runs are not a full grid, so the shares overlap"
    table = effects.pivot_table("share", ["order", "term"], ["kind", "field"], sort=False)
    table = table.sort_index(level="order", sort_remaining=False)
    table = table[table.max(axis=1).rank(ascending=False, method="first") <= _MOST_TERMS]
    figure, ((panel,),) = style.panels(1, 1, title)
    figure.set_size_inches(max(6.5, 3.2 + 0.9 * table.shape[1]), 1.8 + 0.3 * len(table))
    style.annotated_cells(panel, table.to_numpy(), "{:.0%}", cmap="Blues", vmin=0, vmax=1)
    panel.set_yticks(range(len(table)), table.index.get_level_values("term"))
    fields = table.columns.get_level_values("field")
    panel.set_xticks(range(len(fields)), fields, rotation=30, ha="right")
    return figure


def averaged_figure(problem: Problem, averaged: pd.DataFrame, count: int) -> Figure:
    inputs, fields = problem.inputs.names, averaged.groupby(["kind", "field"], sort=False)
    title = f"Each field averaged over {count} settings, with 95% bands"
    title += style.slice_note(problem, averaged)
    per_row = len(inputs) if len(inputs) > 1 else 2 if len(fields) == 4 else 3
    figure, axes = style.wrapped_panels(len(fields) * len(inputs), per_row, title)
    looks = {
        "equal": ("weighted equally", "0.35", "--"),
        "evidence": ("by evidence", style.BLUE, "-"),
    }
    cells = ((key, rows, along) for key, rows in fields for along in inputs)
    for panel, ((kind, field), rows, along) in zip(axes, cells, strict=True):
        for weighting, line in rows[rows["along"] == along].groupby("weighting"):
            x, (label, colour, dashes) = line[f"x_{along}"], looks[weighting]
            panel.fill_between(x, line["q025"], line["q975"], fc=colour, alpha=0.2)
            panel.plot(x, line["mean"], dashes, c=colour, label=label)
        if kind != "y":
            style.draw_truth(panel, problem, line)
        name = problem.output if kind == "y" else style.field_label(problem, kind, field)
        panel.set(xlabel=along, ylabel=name)
    return style.with_legend(figure)
