"""One run's posterior: the simulator against the data, each correction, and the prediction."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..study.problem import Problem
from ..study.settings import MEDIANS
from . import style


def posterior_figure(problem: Problem, run: pd.Series, slices: pd.DataFrame, reason: str) -> Figure:
    """With one input, a panel a field. With several, a row a field and a column an input."""
    fields = [("anchor", "anchor"), ("y", "y")]
    fields += [("theta", name) for name in problem.parameters.names]
    fields += [("delta", "delta")] * (run["method"] != "ib")
    inputs = problem.inputs.names
    title = _title("Posterior", run, reason) + style.slice_note(problem, slices)
    if len(inputs) == 1:
        figure, axes = style.wrapped_panels(len(fields), 2 if len(fields) == 4 else 3, title)
    else:
        figure, grid = style.panels(len(fields), len(inputs), title, sharey="row")
        axes = list(grid.flat)

    for i, panel in enumerate(axes):
        (kind, field), along = fields[i // len(inputs)], inputs[i % len(inputs)]
        line = slices.query("kind == @kind and field == @field and along == @along")
        _draw(panel, problem, run, line, along)
        panel.set_xlabel(along)
        if along == inputs[0]:
            output = {"anchor": "uncalibrated", "y": "calibrated"}.get(kind)
            label = style.field_label(problem, kind, field)
            panel.set_ylabel(f"{problem.output}, {output}" if output else label)
    return style.with_legend(figure)


def agreement_figure(problem: Problem, run: pd.Series, fields: pd.DataFrame, reason: str) -> Figure:
    """Every observation against its fit, since slices through several inputs miss most of them."""
    figure, ((panel,),) = style.panels(1, 1, _title("Fit at each observation", run, reason))
    figure.set_figheight(5.5)
    y = fields[fields["kind"] == "y"]
    observed = problem.observations.y[problem.observations.site.searchsorted(y["site"])]
    panel.hlines(observed, y["q025"], y["q975"], color=style.BLUE, alpha=0.25, label="95% interval")
    panel.plot(y["mean"], observed, "o", color=style.BLUE, markersize=3, label="posterior mean")
    panel.axline((observed.mean(),) * 2, slope=1, label="equality", **style.ANCHOR)
    panel.set(xlabel=f"{problem.output}, calibrated", ylabel=f"{problem.output}, observed")
    return style.with_legend(figure)


def _title(subject: str, run: pd.Series, reason: str) -> str:
    absent = {"ib": "delta", "koh": "kappa"}.get(run["method"], " ")
    settings = style.listed(run, [name for name in MEDIANS if not name.startswith(absent)])
    warning = "" if run["converged"] else "NOT CONVERGED. "
    name = f"{run['method'].upper()} run {run['run_id'][:8]}"
    return f"{warning}{subject}, {name} ({reason})\n{settings}"


def _draw(panel: Axes, problem: Problem, run: pd.Series, line: pd.DataFrame, along: str) -> None:
    x, kind = line[f"x_{along}"], line["kind"].iloc[0]
    if kind == "anchor":
        if (runs := problem.simulations) and len(problem.inputs.names) == 1:
            panel.plot(runs.x, runs.y, ".", color=style.GREY, alpha=0.5, ms=4, label="simulations")
        name = "emulator" if problem.simulations else "simulator"
        panel.plot(x, line["mean"], color=style.GREEN, label=f"{name} at the best estimates")
    else:
        panel.plot(x, line["mean"], color=style.BLUE, label="posterior mean", zorder=3)
        panel.fill_between(
            x, line["q025"], line["q975"], color=style.BLUE, alpha=0.22, lw=0, label="95% interval"
        )
    if kind in ("anchor", "y"):
        points = style.known_points(problem, line, "y", "y")
        panel.plot(*points.T, "ko", ms=2.5 if len(points) > 30 else 4, label="observations")
    else:
        centre = run[f"best_{line['field'].iloc[0]}"] if kind == "theta" else 0
        panel.axhline(centre, label="no correction", **style.ANCHOR)
        style.draw_truth(panel, problem, line)
