"""One run's posterior: the simulator against the data, each correction, and the prediction."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.findings import doubts
from ..analysis.wording import with_error
from ..study.fields import Field, output_fields, parameter_fields
from ..study.knowledge import Prior
from ..study.problem import Problem
from ..study.settings import Settings
from . import marks, style, thinning
from .along import Along, draw_truth, field_label, known_points, slice_note

_MOST_RUNS = 60  # simulated curves that are drawn
_MOST_CURVES, _LEAST_POINTS = 60, 200  # observed ones that are drawn, and points of each
_MOST_LABELS = 10  # of a family's curves
_MOVES = 0.5  # sds, by which a field's mean must change along an input to have a panel


def posterior_figure(problem: Problem, run: pd.Series, slices: pd.DataFrame, reason: str) -> Figure:
    """A panel for each field along each input that moves it. Flat parameters share one."""
    has_delta = Settings.from_columns(run, problem).delta_inputs(problem) is not None
    inputs, cells, constants = Along.each(problem), [], []
    apart = len(inputs) == 1 and not problem.several  # the simulator before calibration
    for field in output_fields(problem, *["anchor"] * apart, "y"):
        cells += [(field, along) for along in inputs if along.applies(problem, field)]
    corrections = parameter_fields(problem) + output_fields(problem, *["delta"] * has_delta)
    for field in corrections:
        lines = {k: k.rows(slices, field) for k in inputs if k.applies(problem, field)}
        moves = {k: np.nan_to_num(_movement(line)) for k, line in lines.items()}
        most = max(moves.values(), default=0)
        if field.kind == "theta" and (
            most < _MOVES if len(inputs) > 1 else is_constant(lines[inputs[0]], field)
        ):
            constants.append(field)
        else:
            cells += [(field, k) for k in moves if moves[k] >= min(_MOVES, most)]
    subject = "Posterior" + " of the population" * bool(problem.scattered)
    title = run_title(subject, problem, run, reason) + slice_note(problem, slices)
    title += ". Flat panels are left out" * (len(inputs) > 1)
    count = len(cells) + bool(constants)
    figure, axes = style.wrapped_panels(count, max(2, int(np.ceil(count**0.5 - 0.1))), title)
    for panel, (field, along) in zip(axes, cells, strict=False):
        if field.kind == "y" and not apart:
            _draw_anchor(
                panel, problem, along.rows(slices, Field("anchor", "anchor", field.output)), along
            )
        draw_field(panel, problem, run, along.rows(slices, field), field, along)
        stage = {"anchor": "uncalibrated", "y": "calibrated"}.get(field.kind, "") * apart
        panel.set_ylabel(field_label(problem, field, stage))
    if constants:
        _draw_constants(axes[-1], problem, slices, constants)
    return style.with_legend(figure)


def is_constant(line: pd.DataFrame, field: Field) -> bool:
    """Of a correction, whose mean and sd are both the same all along a slice."""
    changes = line[["mean", "sd"]].max() - line[["mean", "sd"]].min()
    return field.kind != "y" and bool(changes.max() <= 1e-4 * line["sd"].max())


def _movement(line: pd.DataFrame) -> float:
    return (line["mean"].max() - line["mean"].min()) / (line["sd"].median() or np.inf)


def _draw_constants(
    panel: Axes, problem: Problem, slices: pd.DataFrame, fields: list[Field]
) -> None:
    """Each within its range."""
    parameters = problem.parameters
    for row, field in enumerate(fields):
        own, k = (
            slices[field.mask(slices)].median(numeric_only=True),
            parameters.names.index(field.name),
        )
        values = own[["mean", "q025", "q975"]].to_numpy(float)
        mean, *ends = parameters.scale(np.tile(values[:, None], len(parameters.names)))[:, k]
        panel.plot(ends, [row] * 2, c=style.BLUE, alpha=0.35, lw=6, solid_capstyle="butt")
        panel.plot(mean, row, "|", c=style.BLUE, ms=9, mew=1.5)
        label = problem.label(field.name)
        text = f"{label.text}: {label.amount(with_error(own['mean'], own['sd']))}"
        panel.text(0.01, row - 0.15, text, va="bottom", transform=panel.get_yaxis_transform())
    panel.update_datalim([(0, 0), (1, 0)])
    panel.set(
        yticks=[], ylim=(len(fields) - 0.5, -0.8), xlabel="flat parameters: place within the range"
    )
    panel.spines["left"].set_visible(False)


def outputs_figure(problem: Problem, run: pd.Series, slices: pd.DataFrame, reason: str) -> Figure:
    """With no inputs: a panel for each output."""
    title = run_title("Each output, before and after", problem, run, reason)
    figure, axes = style.wrapped_panels(len(problem.outputs), 4, title)
    (along,) = Along.each(problem)
    for panel, field in zip(axes, output_fields(problem, "y"), strict=True):
        anchor = Field("anchor", "anchor", field.output)
        _draw_anchor(panel, problem, along.rows(slices, anchor), along)
        draw_field(panel, problem, run, along.rows(slices, field), field, along)
        panel.set(xticks=[], xlim=(-0.6, 0.6), ylabel=field_label(problem, field))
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
        panel.set_xlabel(field_label(problem, field, "calibrated"))
        panel.set_ylabel(field_label(problem, field, "observed"))
    return style.with_legend(figure)


def curves_figure(
    problem: Problem, run: pd.Series, fields: pd.DataFrame, reason: str, along: Along
) -> Figure:
    """A panel for each output, with the observed curves and their calibrated bands."""
    title = run_title("Observed curves and 95% bands", problem, run, reason)
    shown = [f for f in output_fields(problem, "y") if along.applies(problem, f)]
    figure, axes = style.wrapped_panels(len(shown), 2, title)
    figure.set_size_inches(figure.get_size_inches() * [1.3, 1.45])
    draw_curves(axes, problem, fields, shown, along)
    return style.with_legend(figure)


def curve_inputs(problem: Problem, run: pd.Series) -> list[Along]:
    """Those along which the observations are a family of curves, which no slice shows."""
    alone = len(problem.inputs.names) == 1 and not problem.specimens
    if alone or len(problem.observations.places()) <= len(problem.specimens):  # one point of each
        return []
    # One numeric input beside categories or specimens gives a family of curves too.
    numeric = [along for along in Along.each(problem) if not along.levels]
    declared = (*problem.inputs.curves, run["noise_along"] if pd.notna(run["noise_along"]) else "")
    return [along for along in numeric if along.name in declared or len(numeric) == 1]


def draw_curves(
    axes: list[Axes], problem: Problem, fields: pd.DataFrame, shown: list[Field], along: Along
) -> None:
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
            along.interval(panel, curve, color=colour, alpha=0.25)
            along.line(panel, curve, curve["mean"], c=colour, label=label)
            x, observed = along.x(curve), curve["observed"]
            marks.draw_values(panel, x, observed, curve["side"], c=colour, **look)
        of_curves = f", on {len(drawn)} of {len(every):,} curves" * (len(drawn) < len(every))
        thinning.say(panel, count, len(y), f"observations{of_curves}")
        along.label(panel)
        panel.set_ylabel(field_label(problem, field))


def _curve_label(problem: Problem, inputs: list[str], key: tuple) -> str:
    """`key` holds those inputs' values, and then the specimen's number if there are specimens."""
    values = [f"{each:.5g}" if isinstance(each, float) else each for each in key]
    pairs = zip(map(problem.label, inputs), map(style.shown, values), strict=False)
    parts = [f"{label.text} {label.amount(value)}" for label, value in pairs]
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


def draw_field(
    panel: Axes, problem: Problem, run: pd.Series, line: pd.DataFrame, field: Field, along: Along
) -> None:
    if field.kind == "anchor":
        _draw_simulations(panel, problem, field)
        _draw_anchor(panel, problem, line, along)
    else:
        along.line(panel, line, line["mean"], color=style.BLUE, label="posterior mean", zorder=3)
        along.interval(panel, line, color=style.BLUE, alpha=0.22, label="95% interval")
    if field.kind in ("anchor", "y"):
        points = known_points(problem, line, field)
        points = points[thinning.thinned(panel, len(points))]
        marks.draw_values(panel, *points.T, label="observations", **marks.plain(len(points)))
    else:
        if field.kind == "theta" and (prior := problem.knowledge.priors.get(field.name)):
            mark_prior(panel, prior, "y")
        else:
            centre = run[f"best_{field.name}"] if field.kind == "theta" else 0
            panel.axhline(centre, label="best estimate" * (field.kind == "theta"), **style.ANCHOR)
        draw_truth(panel, problem, line, field)
    along.label(panel)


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
