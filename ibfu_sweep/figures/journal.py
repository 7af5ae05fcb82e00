"""Single panels at the width of a journal's column. Their captions are left to the author."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.findings import doubts
from ..study.fields import Field, output_fields, parameter_fields
from ..study.problem import Problem
from . import style
from .along import Along, field_label, held_at
from .marginals import marginals_figure
from .posterior import curve_inputs, draw_curves, draw_field, is_constant

_MM, _ASPECT = 1 / 25.4, 0.8  # inches, and a panel's height over its width
_PAIR_MM = 24  # the least for each parameter of a corner plot


def journal_figures(
    problem: Problem,
    run: pd.Series,
    slices: pd.DataFrame,
    fields: pd.DataFrame,
    draws: pd.DataFrame | None,
    column_mm: float,
) -> Iterator[tuple[str, Figure]]:
    """`slices` may have rows for a new measurement, and `draws` are of the parameters."""
    width, names = column_mm * _MM, set[str]()

    def panel(note: str = "") -> tuple[Figure, Axes]:
        figure = style.Embedding((width, _ASPECT * width), layout="constrained")
        (axes := figure.subplots()).set_title(f"at {note}" * bool(note), loc="left", wrap=True)
        return figure, axes

    def finished(figure: Figure, *words: str) -> tuple[str, Figure]:
        if doubts(run):
            figure.suptitle(doubts(run).strip())
        name = "_".join(
            style.file_name(problem.label(each).text).strip("_") for each in words if each
        )
        names.add(name := name + f"_{len(names)}" * (name in names))
        return name, figure

    every = (
        output_fields(problem, "y") + parameter_fields(problem) + output_fields(problem, "delta")
    )
    for field in every if problem.inputs.names else []:
        stem = ["delta" * (field.kind == "delta"), field.output or field.name]
        for along in Along.each(problem):
            line = along.rows(slices, field)
            if len(line) and along.applies(problem, field) and not is_constant(line, field):
                figure, axes = panel(held_at(problem, slices, along))
                reading = along.rows(slices, Field("measurement", "measurement", field.output))
                if field.kind == "y" and len(reading):
                    label = "a new measurement, 95%"
                    along.interval(axes, reading, color=style.GREY, alpha=0.3, label=label)
                draw_field(axes, problem, run, line, field, along)
                axes.set_ylabel(field_label(problem, field))
                yield finished(style.with_legend(figure), *stem, along.name)
        for along in curve_inputs(problem, run) if field.kind == "y" else []:
            if along.applies(problem, field):
                figure, axes = panel()
                draw_curves([axes], problem, fields, [field], along)
                yield finished(style.with_legend(figure), "curves", stem[1], along.name)
    if draws is not None:
        figure = marginals_figure(problem, run, draws, "")
        side = max(width, min(len(problem.parameters.names) * _PAIR_MM * _MM, 2.1 * width))
        figure.set_size_inches(side, side if len(figure.axes) > 1 else _ASPECT * side)
        yield finished(figure, "corner")
