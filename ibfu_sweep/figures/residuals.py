"""What one run leaves unexplained: against its fit, along each input, and against a normal law."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri, stdtrit

from ..analysis.findings import of_output
from ..analysis.wording import listed
from ..scoring.checks.curves import find_curves
from ..scoring.checks.finding import from_json
from ..study.fields import output_fields
from ..study.problem import Problem
from ..study.settings import Settings
from . import style, thinning
from .along import Along, field_label
from .posterior import run_title

_MOST_CURVES = 8  # that have a colour each
_MOST_NAMED = 5  # wild values in a panel
_ABSORBED = {"correlated": "errors that run together", "spread": "an uneven spread"}


def residuals_figure(problem: Problem, run: pd.Series, fields: pd.DataFrame, reason: str) -> Figure:
    """A row for each output, unless there is only one."""
    inputs, settings = Along.each(problem), Settings.from_columns(run, problem)
    inputs, count = inputs[: len(problem.inputs.names)], 2 + len(problem.inputs.names)
    per_row = count if problem.several and inputs else 4 if problem.several else 3 - (count == 4)
    title = run_title("Residuals, in noise sds", problem, run, reason) + _found(run)
    figure, axes = style.wrapped_panels(len(problem.outputs) * count, per_row, title)
    figure.set_figheight(figure.get_figheight() + 0.5)
    for j, output in enumerate(problem.outputs):
        first, *middle, last = axes[j * count : (j + 1) * count]
        every = residuals(problem, run, fields, j)
        shown = every.iloc[thinning.thinned(first, len(every))]
        shown = pd.concat([shown[shown["wild"].isna()], every[every["wild"].notna()]])
        _scatter(first, shown["mean"].to_numpy(), shown)
        _name_wild(first, problem, shown)
        first.set_xlabel(field_label(problem, output_fields(problem, "y")[j], "calibrated"))
        first.set_ylabel(f"residual of {problem.modelled(output.name).text} (noise sds)")
        if output.log and len(shown):
            style.log_axis(first, "x")
        for along, panel in zip(inputs, middle, strict=True):
            _scatter(panel, along.x(shown), shown)
            _join(panel, problem, settings, along, shown)
            along.label(panel)
        _quantiles(last, every.loc[every["side"] == 0, "residual"].to_numpy(), settings.nu)
    return style.with_legend(figure)


def _found(run: pd.Series) -> str:
    checks = {each.check for each in from_json(run.get("noise_checks"))}
    found = listed([text for check, text in _ABSORBED.items() if check in checks])
    return f"\nThe checks found {found}. A fit follows such errors, and may hide them" * bool(found)


def residuals(problem: Problem, run: pd.Series, fields: pd.DataFrame, output: int) -> pd.DataFrame:
    """A run's fit of one output, with the `row` of each observation that it saw, and its residual.

    A fit bends towards a wild value, so `wild` is its residual from what the others suggest.
    """
    observed, transform = problem.observations, problem.transform(output)
    rows = np.flatnonzero(observed.output == output)
    table = fields[output_fields(problem, "y")[output].mask(fields)]
    if len(table) < len(rows):  # a search withheld some
        known = pd.DataFrame({"site": observed.site, **problem.inputs.columns(observed.x)})
        seen = pd.MultiIndex.from_frame(table[known.columns].astype(known.dtypes))
        rows = rows[pd.MultiIndex.from_frame(known.iloc[rows]).isin(seen)]
    y, unit = observed.y[rows], problem.outputs[output].scale
    sd = np.full(
        len(rows), of_output(problem, run, "noise_sd", problem.outputs[output].name) / unit
    )
    if problem.outputs[output].known_noise and observed.noise_sd is not None:
        sd = observed.noise_sd[rows] * np.exp(transform.log_stretch(y))
    found = [each for each in from_json(run.get("noise_checks")) if each.output == output]
    wild = {(site, value): other for each in found for site, value, other in each.values}
    sites = observed.site[rows].tolist()
    expected = np.array([wild.get(key, np.nan) for key in zip(sites, y.tolist(), strict=True)])
    return table.assign(
        row=rows,
        residual=(transform.scale(y) - transform.scale(table["mean"].to_numpy())) / sd,
        side=0 if observed.censored is None else observed.censored[rows],
        wild=(transform.scale(y) - transform.scale(expected)) / sd,
    )


def _scatter(panel: Axes, x: np.ndarray, table: pd.DataFrame) -> None:
    panel.axhspan(-2, 2, color=style.BLUE, alpha=0.1, lw=0, label="within 2 sds")
    panel.axhline(0, color=style.GREY, lw=0.8)
    size, side = 2.0 if len(table) > 200 else 3.5, table["side"].to_numpy()
    kinds: list[tuple[np.ndarray, dict]] = [
        (side == 0, {"marker": "o", "c": style.BLUE, "ms": size}),
        (side > 0, {"marker": "^", "c": style.GREY, "label": "at least this"}),
        (side < 0, {"marker": "v", "c": style.GREY, "label": "at most this"}),
    ]
    for which, look in kinds:
        if which.any():
            panel.plot(x[which], table["residual"].to_numpy()[which], ls="", **look)
    if (wild := table["wild"].notna().to_numpy()).any():
        panel.vlines(x[wild], table["residual"][wild], table["wild"][wild], style.VERMILION, lw=0.8)
        label = "wild, against what the others suggest"
        panel.plot(x[wild], table["wild"][wild], "o", c=style.VERMILION, mfc="none", label=label)


def _name_wild(panel: Axes, problem: Problem, table: pd.DataFrame) -> None:
    wild = table.dropna(subset="wild").sort_values("wild", key=np.abs).tail(_MOST_NAMED)
    middle = np.mean(panel.get_xlim())
    for site, x, y in wild[["site", "mean", "wild"]].itertuples(index=False):
        offset, side = (-7, "right") if x > middle else (7, "left")
        look: dict = {"color": style.VERMILION, "fontsize": 8, "ha": side, "va": "center"}
        panel.annotate(problem.place(site), (x, y), (offset, 0), textcoords="offset points", **look)


def _join(
    panel: Axes, problem: Problem, settings: Settings, along: Along, table: pd.DataFrame
) -> None:
    """A line through each curve, which shows errors that run together."""
    table = table[(table["side"] == 0) & table["wild"].isna()].sort_values("row")
    rows = table["row"].to_numpy()
    curves = find_curves(problem, rows, settings.noise_along) if len(rows) else None
    if curves is None or curves.along != along.name or curves.total > 5 * _MOST_CURVES:
        return
    for number, (_, curve) in enumerate(table.groupby(curves.number)):
        curve = curve.sort_values(along.column, kind="stable")
        colour = style.DISTINCT[number] if curves.total <= _MOST_CURVES else style.GREY
        panel.plot(along.x(curve), curve["residual"], c=colour, lw=0.8, alpha=0.7, zorder=1.5)


def _quantiles(panel: Axes, values: np.ndarray, nu: float | None) -> None:
    """Of very many, the ranks that are drawn keep both ends."""
    ranks = np.unique(np.r_[thinning.chosen(len(values)), : min(20, len(values))])
    ranks = np.union1d(ranks, len(values) - 1 - ranks[:20])
    shares = (ranks + 0.5) / max(len(values), 1)
    expected = ndtri(shares) if nu is None else stdtrit(nu, shares)
    panel.plot(expected, np.sort(values)[ranks], "o", c=style.BLUE, ms=3)
    panel.axline((0, 0), slope=1, label="noise as stated", **style.ANCHOR)
    law = "normal noise" if nu is None else "Student's t"
    panel.set(xlabel=f"expected under {law}", ylabel="residuals, in order")
