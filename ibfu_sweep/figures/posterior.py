"""One run's posterior: the simulator against the data, each correction, and the prediction."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.findings import doubts
from ..study.fields import Field, output_fields, parameter_fields
from ..study.knowledge import Prior
from ..study.problem import Problem
from ..study.settings import Settings
from . import marks, style, thinning
from .along import Along, draw_truth, field_label, known_points, slice_note

_MOST_RUNS = 60  # simulated curves that are drawn
_MOST_CURVES, _LEAST_POINTS = 60, 200  # observed ones that are drawn, and points of each
_MOST_LABELS = 10  # of a family's curves
_INTERVAL = ("q025", "q975")


def posterior_figure(problem: Problem, run: pd.Series, slices: pd.DataFrame, reason: str) -> Figure:
    """With one input, a panel a field. With several, a row a field and a column an input."""
    has_delta = Settings.from_columns(run, problem).delta_inputs(problem) is not None
    delta, inputs = ["delta"] * has_delta, Along.each(problem)
    fields = output_fields(problem, "anchor", "y") + parameter_fields(problem)
    fields += output_fields(problem, *delta)
    per_row = 2 if len(fields) == 4 else 3
    if problem.several:
        fields, per_row = output_fields(problem, "anchor", "y", *delta), 2 + len(delta)
        fields += parameter_fields(problem)
    subject = "Posterior" + " of the population" * bool(problem.scattered)
    title = run_title(subject, problem, run, reason) + slice_note(problem, slices)
    if len(inputs) == 1:
        figure, axes = style.wrapped_panels(len(fields), per_row, title)
    else:
        figure, grid = style.panels(len(fields), len(inputs), title, sharey="row")
        axes = list(grid.flat)

    for panel, (field, along) in zip(axes, [(f, a) for f in fields for a in inputs], strict=True):
        if along.applies(problem, field):
            _draw(panel, problem, run, along.rows(slices, field), field, along)
            along.label(panel)
        else:
            note = f"{field.output} has no {along.name}"
            panel.text(0.5, 0.5, note, c=style.GREY, ha="center", transform=panel.transAxes)
            panel.set_xticks([])
        if along == inputs[0]:
            stage = {"anchor": ", uncalibrated", "y": ", calibrated"}.get(field.kind, "")
            panel.set_ylabel(field_label(problem, field) + stage)
    return style.with_legend(figure)


def outputs_figure(problem: Problem, run: pd.Series, slices: pd.DataFrame, reason: str) -> Figure:
    """With no inputs: a panel for each output."""
    title = run_title("Each output, before and after", problem, run, reason)
    figure, axes = style.wrapped_panels(len(problem.outputs), 4, title)
    (along,) = Along.each(problem)
    for panel, field in zip(axes, output_fields(problem, "y"), strict=True):
        anchor = Field("anchor", "anchor", field.output)
        _draw_anchor(panel, problem, along.rows(slices, anchor), along)
        _draw(panel, problem, run, along.rows(slices, field), field, along)
        panel.set(xticks=[], xlim=(-0.6, 0.6), ylabel=field.output)
    return style.with_legend(figure)


def agreement_figure(problem: Problem, run: pd.Series, fields: pd.DataFrame, reason: str) -> Figure:
    """Every observation against its fit, since slices through several inputs miss most of them."""
    title = run_title("Fit at each observation", problem, run, reason)
    figure, axes = style.wrapped_panels(len(problem.outputs), 3, title)
    figure.set_figheight((1.2 if problem.several else 1.5) * figure.get_figheight())
    for panel, field in zip(axes, output_fields(problem, "y"), strict=True):
        y = _fitted_and_observed(problem, fields, field)
        y = y.iloc[thinning.thinned(panel, len(y))]
        observed = y["observed"]
        panel.hlines(observed, y["q025"], y["q975"], style.BLUE, alpha=0.25, label="95% interval")
        look = {"c": style.BLUE, "ms": 3, "label": "posterior mean"}
        marks.draw_values(panel, y["mean"], observed, y["side"], **look)
        panel.axline((y["mean"].mean(),) * 2, slope=1, label="equality", **style.ANCHOR)
        panel.set(xlabel=f"{field.output}, calibrated", ylabel=f"{field.output}, observed")
    return style.with_legend(figure)


def curves_figure(
    problem: Problem, run: pd.Series, fields: pd.DataFrame, reason: str, along: Along
) -> Figure:
    """A panel for each output, with the observed curves and their calibrated bands."""
    title = run_title("Observed curves and 95% bands", problem, run, reason)
    shown = [f for f in output_fields(problem, "y") if along.applies(problem, f)]
    figure, axes = style.wrapped_panels(len(shown), 2, title)
    figure.set_size_inches(figure.get_size_inches() * [1.3, 1.45])
    others = [name for name in problem.inputs.names if name != along.name]
    columns = [f"x_{name}" for name in others] + ["specimen"] * bool(problem.specimens)
    curves = [_fitted_and_observed(problem, fields, field) for field in shown]
    every = pd.concat(curves)[columns].drop_duplicates().sort_values(columns)
    drawn = every.iloc[thinning.chosen(len(every), _MOST_CURVES)]
    keys, points = drawn.to_numpy().tolist(), max(thinning.MOST_MARKS // len(drawn), _LEAST_POINTS)
    colours = marks.colours(len(keys))
    for panel, field, y in zip(axes, shown, curves, strict=True):
        count, look = 0, marks.coloured(len(y))
        for key, whole in y.merge(drawn).sort_values(along.column).groupby(columns):
            curve = whole.iloc[thinning.chosen(len(whole), points)]
            count += len(curve)
            colour = colours[keys.index(list(key))]
            label = _curve_label(problem, others, key) * (len(keys) <= _MOST_LABELS)
            along.band(panel, curve, _INTERVAL, color=colour, alpha=0.25)
            along.line(panel, curve, curve["mean"], c=colour, label=label)
            x, observed = along.x(curve), curve["observed"]
            marks.draw_values(panel, x, observed, curve["side"], c=colour, **look)
        of_curves = f", on {len(drawn)} of {len(every):,} curves" * (len(drawn) < len(every))
        thinning.say(panel, count, len(y), f"observations{of_curves}")
        along.label(panel)
        panel.set_ylabel(field_label(problem, field))
    return style.with_legend(figure)


def _curve_label(problem: Problem, inputs: list[str], key: tuple) -> str:
    """`key` holds those inputs' values, and then the specimen's number if there are specimens."""
    values = [f"{each:.5g}" if isinstance(each, float) else each for each in key]
    parts = [
        style.listed({name: value}, [name]) for name, value in zip(inputs, values, strict=False)
    ]
    if problem.specimens:
        parts.insert(0, f"specimen {style.clipped(problem.specimens[key[-1]])}")
    return ", ".join(parts)


def run_title(subject: str, problem: Problem, run: pd.Series, reason: str) -> str:
    settings = style.listed(run, Settings.from_columns(run, problem).medians_in_effect(problem))
    name = f"{run['method'].upper()} run {run['run_id'][:8]}"
    return f"{doubts(run)}{subject}, {name} ({reason})\n{settings}".rstrip()


def _fitted_and_observed(problem: Problem, fields: pd.DataFrame, field: Field) -> pd.DataFrame:
    """A run's rows are in the order of the observations that it saw, which may be only some."""
    observed, y = problem.observations, fields[field.mask(fields)]
    known = pd.DataFrame({"site": observed.site, "observed": observed.y, "side": observed.sides})
    known = known if observed.specimen is None else known.assign(specimen=observed.specimen)
    for along, x in zip(Along.each(problem), observed.x.T, strict=True):
        known[along.name + " "], y = x, y.assign(**{along.name + " ": along.x(y)})
    known = known[observed.output == field.number(problem)]
    return y.merge(known.drop_duplicates(known.columns.drop(["observed", "side"])))


def _draw(
    panel: Axes, problem: Problem, run: pd.Series, line: pd.DataFrame, field: Field, along: Along
) -> None:
    if field.kind == "anchor":
        _draw_simulations(panel, problem, field)
        _draw_anchor(panel, problem, line, along)
    else:
        along.line(panel, line, line["mean"], color=style.BLUE, label="posterior mean", zorder=3)
        along.band(panel, line, _INTERVAL, color=style.BLUE, alpha=0.22, label="95% interval")
    if field.kind in ("anchor", "y"):
        points = known_points(problem, line, field)
        points = points[thinning.thinned(panel, len(points))]
        marks.draw_values(panel, *points.T, label="observations", **marks.plain(len(points)))
    else:
        if field.kind == "theta" and (prior := problem.knowledge.priors.get(field.name)):
            mark_prior(panel, prior, "y")
        else:
            centre = run[f"best_{field.name}"] if field.kind == "theta" else 0
            panel.axhline(centre, label="no correction", **style.ANCHOR)
        draw_truth(panel, problem, line, field)


def mark_prior(panel: Axes, prior: Prior, axis: str) -> None:
    """Its 95% interval, as far as it lies near enough not to squeeze the posterior."""
    low, high = panel.get_ylim() if axis == "y" else panel.get_xlim()
    ends, reach = prior.quantile(np.array([0.025, 0.975])), 2 * (high - low)
    draw = panel.axhline if axis == "y" else panel.axvline
    for end in ends[(low - reach < ends) & (ends < high + reach)]:
        draw(end, c=style.PURPLE, ls=":", lw=1.4, label="stated prior, 95%")


def _draw_anchor(panel: Axes, problem: Problem, line: pd.DataFrame, along: Along) -> None:
    label = f"{'emulator' if problem.runs else 'simulator'} at the best estimates"
    along.line(panel, line, line["mean"], color=style.GREEN, label=label)


def _draw_simulations(panel: Axes, problem: Problem, field: Field) -> None:
    if not problem.runs or len(problem.inputs.names) != 1:
        return
    runs = problem.runs[field.number(problem)]
    if runs.grid is None:
        panel.plot(runs.x, runs.y, ".", color=style.GREY, alpha=0.5, ms=4, label="simulations")
    else:
        curves = runs.y[:: len(runs.y) // _MOST_RUNS + 1].T
        panel.plot(runs.grid, curves, c=style.GREY, alpha=0.3, lw=0.7)[0].set_label("simulations")
