"""What a sweep's runs say together."""

import pandas as pd
from matplotlib.figure import Figure

from ..study.fields import Field, by_field
from ..study.problem import Problem
from . import style
from .along import Along, draw_truth, field_label, slice_note

_MOST_TERMS = 16


def effects_figure(problem: Problem, effects: pd.DataFrame) -> Figure:
    title = "Main effects and interactions: the share of the variance across the sweep"
    if not effects["balanced"].all():
        title += "\nThe runs are not a full grid, so the shares overlap"
    effects = effects.assign(field=[Field.of(row).title(problem) for _, row in effects.iterrows()])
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
    inputs, fields = Along.each(problem), dict(by_field(averaged))
    title = f"Each field averaged over {count} settings, with 95% bands"
    title += slice_note(problem, averaged)
    per_row = len(inputs) if len(inputs) > 1 else 2 if len(fields) == 4 else 3
    figure, axes = style.wrapped_panels(len(fields) * len(inputs), per_row, title)
    looks = {
        "equal": ("weighted equally", "0.35", "--"),
        "evidence": ("by evidence", style.BLUE, "-"),
    }
    for panel, (field, along) in zip(axes, [(f, a) for f in fields for a in inputs], strict=True):
        for k, (weighting, line) in enumerate(along.rows(averaged, field).groupby("weighting")):
            (label, colour, dashes), slot = looks[weighting], (k, averaged["weighting"].nunique())
            along.interval(panel, line, slot, color=colour, alpha=0.2)
            along.line(panel, line, line["mean"], slot, ls=dashes, c=colour, label=label)
        if field.kind != "y":
            draw_truth(panel, problem, line, field)
        along.label(panel)
        panel.set_ylabel(field_label(problem, field))
    return style.with_legend(figure)
