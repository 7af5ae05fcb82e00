"""How each field's posterior mean moves as one setting changes."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..scoring.ranking import distance, swept
from ..study.fields import by_field, output_fields, parameter_fields
from ..study.problem import Problem
from . import style
from .along import Along, draw_truth, field_label, slice_note

_MOST_LINES = 8
_FADED = 0.3


def one_at_a_time(runs: pd.DataFrame, centre: pd.Series) -> dict[str, pd.DataFrame]:
    """For each swept setting, a run at each of its values, with the others held at `centre`.

    A sweep in blocks may have no such runs. The nearest stand in for them.
    """
    names, chosen = swept(runs), {}
    for name in names:
        gap = distance(runs, centre, [other for other in names if other != name])
        exact = gap < 1e-18
        line = runs[exact] if exact.sum() > 1 else runs.loc[gap.groupby(runs[name]).idxmin()]
        kept = np.unique(np.linspace(0, len(line) - 1, _MOST_LINES).round().astype(int))
        chosen[name] = line.assign(exact=exact).sort_values(name).iloc[kept]
    return chosen


def sensitivity_figure(
    problem: Problem,
    centre: pd.Series,
    lines: dict[str, pd.DataFrame],
    slices: pd.DataFrame,
    along: Along,
) -> Figure:
    """A row for each field, and a column for each setting. Each run says if it is `supported`."""
    title = "Sensitivity of the posterior means to each setting"
    if len(lines) > 1:
        nearly = "at" if all(runs["exact"].all() for runs in lines.values()) else "nearest to"
        title += f", with the others {nearly}\n{style.listed(centre, list(lines))}"
    fields = output_fields(problem, "delta") * bool((slices["kind"] == "delta").any())
    fields += parameter_fields(problem)
    if not all(runs["supported"].all() for runs in lines.values()):
        title += "\nFaded: the data are over 100 times less probable than under the best setting"
    title += slice_note(problem, slices)
    figure, axes = style.panels(len(fields), len(lines), title, sharex=True, sharey="row")
    runs_slices = slices[slices["along"] == along.name].groupby("run_id")
    curves = {(run_id, key): line for run_id, rows in runs_slices for key, line in by_field(rows)}

    for column, (name, runs) in zip(axes.T, lines.items(), strict=True):
        colours = mpl.colormaps[style.COLOUR_MAP](np.linspace(0, 0.88, len(runs)))
        labels = style.shown_apart(runs[name].tolist())
        entries = {}
        for panel, field in zip(column, fields, strict=True):
            if (line := curves.get((centre["run_id"], field))) is not None:
                look: dict = {
                    "color": style.GREY,
                    "alpha": 0.25,
                    "label": "95% band of the run held",
                }
                along.interval(panel, line, **look)
            for k, run in enumerate(runs.itertuples()):
                if (run.run_id, field) in curves:
                    line, slot = curves[run.run_id, field], (k, len(runs))
                    look = {"color": colours[k], "ls": "-" if run.converged else ":"}
                    look |= {} if run.supported else {"alpha": _FADED, "lw": 1.0}
                    label = labels[k] + " (unconverged)" * (not run.converged)
                    label += " (rejected)" * (not run.supported)
                    label += " (approximate)" * isinstance(run.approximate, str)
                    entries[label] = along.line(panel, line, line["mean"], slot, **look)
            if line is not None:
                draw_truth(panel, problem, line, field)
        column[0].legend(
            entries.values(),
            entries.keys(),
            title=name,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=3 if runs[["converged", "supported"]].all(axis=None) else 2,
            handlelength=1.2,
            columnspacing=1,
        )
        along.label(column[-1])
    for panel, field in zip(axes[:, 0], fields, strict=True):
        panel.set_ylabel(field_label(problem, field))
    return style.with_legend(figure)
