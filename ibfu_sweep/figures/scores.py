"""A score against the swept settings, one at a time and in pairs."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..scoring.ranking import nearest_run
from . import style

_MOST_TICKS = 8
_LEAST_SPAN, _MOST_SPAN = 3, 20  # of a log density's colours


@dataclass(frozen=True)
class Score:
    column: str
    label: str
    caveat: str = ""
    sign: int = 1  # -1 if more is better


@dataclass(frozen=True)
class Mark:
    run: pd.Series
    label: str

    @classmethod
    def of(cls, runs: pd.DataFrame, recommended: pd.Series) -> "Mark":
        run = nearest_run(runs, recommended)
        same = run["run_id"] == recommended["run_id"]
        return cls(run, "recommended" if same else "the nearest to the recommended run")


def score_figure(runs: pd.DataFrame, names: list[str], score: Score, mark: Mark | None) -> Figure:
    title = f"The {score.label} against each setting{score.caveat}"
    figure, axes = style.wrapped_panels(len(names), 4, title, sharey=True)
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        values = sorted(runs[name].unique().tolist())
        position = runs[name].map({value: k for k, value in enumerate(values)})
        # Spread sideways, so that runs with the same score do not hide each other.
        spread = position + np.random.default_rng(0).uniform(-0.15, 0.15, len(runs))
        trusted, scores = runs["converged"], runs[score.column]
        alpha = 0.3 if len(runs) > 200 else 0.7
        panel.plot(spread[trusted], scores[trusted], ".", c=style.GREY, alpha=alpha, label="a run")
        if not trusted.all():
            panel.plot(spread[~trusted], scores[~trusted], "kx", ms=4, label="unconverged")
        grouped = scores[trusted].groupby(position[trusted])
        panel.plot(
            grouped.agg("min" if score.sign > 0 else "max"), "o-", c=style.BLUE, label="best"
        )
        panel.plot(grouped.median(), "s--", c=style.VERMILION, ms=4, label="median")
        if mark:
            at = values.index(mark.run[name]), mark.run[score.column]
            panel.plot(*at, **style.STAR, label=mark.label)
        _ticks(panel.xaxis, values, name)
        if i % 4 == 0:
            panel.set_ylabel(score.label)
    if score.sign > 0:
        style.widen_if_skewed(axes[0], runs[score.column])
    return style.with_legend(figure)


def heat_map_figure(
    runs: pd.DataFrame, names: list[str], score: Score, mark: Mark | None
) -> Figure:
    pairs, trusted = list(itertools.combinations(names, 2)), runs[runs["converged"]]
    title = f"The {score.label} for each pair of settings"
    title += ", at its best over the others" * (len(names) > 2) + score.caveat
    best = "min" if score.sign > 0 else "max"
    tables = [
        trusted.pivot_table(score.column, down, across, best).reindex(
            index=sorted(runs[down].unique()), columns=sorted(runs[across].unique())
        )
        for across, down in pairs
    ]
    if any(table.isna().any(axis=None) for table in tables):
        title += "\nA blank cell has no converged run"
    cells = np.concatenate([table.to_numpy().ravel() for table in tables])
    low, high = np.nanmin(cells), np.nanmax(cells)
    if (
        score.sign < 0
    ):  # a log density: neither a trifle nor a hopeless corner should fill the scale
        low = np.clip(low, high - _MOST_SPAN, high - _LEAST_SPAN)
    figure, axes = style.wrapped_panels(len(pairs), 3, title)
    figure.set_figheight(1.15 * figure.get_figheight())
    colours = style.COLOUR_MAP + "_r" * (score.sign > 0)  # bright is good
    for panel, (across, down), table in zip(axes, pairs, tables, strict=True):
        image = panel.imshow(table, colours, vmin=low, vmax=high, origin="lower", aspect="auto")
        columns, rows = table.columns.tolist(), table.index.tolist()
        if mark:
            at = columns.index(mark.run[across]), rows.index(mark.run[down])
            panel.plot(*at, **style.STAR, label=mark.label)
        _ticks(panel.xaxis, columns, across)
        _ticks(panel.yaxis, rows, down)
    figure.colorbar(
        image,
        ax=axes,
        label=score.label,
        aspect=30,
        extend="min" if low > np.nanmin(cells) else "neither",
    )
    return style.with_legend(figure)


def _ticks(axis: Axis, values: Sequence[Any], name: str) -> None:
    """Values stand evenly, in order."""
    step = -(-len(values) // _MOST_TICKS)
    axis.set_ticks(range(0, len(values), step), style.shown_apart(values)[::step])
    axis.set_label_text(name)
