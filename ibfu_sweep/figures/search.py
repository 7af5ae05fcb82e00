"""An Optuna study's history, importances, slices and Pareto front."""

import itertools
from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..study.settings import CHOICES, SPREADS
from . import style


def history_figure(trials: pd.DataFrame, objectives: list[str], star: pd.DataFrame) -> Figure:
    """`star` holds the recommended trial, if there is one."""
    unscored = int(trials["value"].isna().sum())
    title = "The search's history" + f"\n{unscored} trials have no score" * bool(unscored)
    figure, axes = style.wrapped_panels(len(objectives), 3, title)
    for panel, name in zip(axes, objectives, strict=True):
        _dots(panel, trials, trials["number"], name)
        best = trials[name].cummax() if name == "cv_elpd" else trials[name].cummin()
        panel.step(trials["number"], best.ffill(), c=style.BLUE, where="post", label="best so far")
        _star(panel, star["number"], star[name])
        panel.set(xlabel="trial", ylabel=name)
        style.widen_if_skewed(panel, trials[name])
    return style.with_legend(figure)


def importance_figure(importances: Mapping[str, float], objective: str) -> Figure:
    figure, ((panel,),) = style.panels(1, 1, f"Which settings matter for a good {objective}")
    names = sorted(importances, key=importances.__getitem__)
    panel.barh(range(len(names)), [importances[name] for name in names], color=style.BLUE)
    panel.set_yticks(range(len(names)), names)
    panel.set_xlabel("importance (PED-ANOVA)")
    return figure


def slice_figure(
    trials: pd.DataFrame, names: list[str], objective: str, star: pd.DataFrame
) -> Figure:
    title = f"The {objective} of each trial against each setting"
    figure, axes = style.wrapped_panels(len(names), 4, title, sharey=True)
    scored = trials[trials["value"].notna()]
    for panel, name in zip(axes, names, strict=True):
        values = scored[name].map(style.shown) if name in CHOICES else scored[name]
        dots = panel.scatter(values, scored[objective], 14, scored["number"], cmap=style.COLOUR_MAP)
        _star(panel, values[star.index], star[objective])
        if name in SPREADS:
            style.log_axis(panel, "x")
        panel.set_xlabel(name)
    axes[0].set_ylabel(objective)
    style.widen_if_skewed(axes[0], scored[objective])
    figure.colorbar(dots, ax=axes, label="trial")
    return style.with_legend(figure)


def pareto_figure(trials: pd.DataFrame, objectives: list[str]) -> Figure:
    pairs = list(itertools.combinations(objectives, 2))
    figure, axes = style.wrapped_panels(len(pairs), 3, "The Pareto front")
    figure.set_figheight(1.3 * figure.get_figheight())
    for panel, (across, up) in zip(axes, pairs, strict=True):
        _dots(panel, trials, trials[across], up)
        front = trials[trials["pareto"]]
        panel.plot(front[across], front[up], "D", c=style.BLUE, ms=5, label="on the front")
        panel.set(xlabel=across, ylabel=up)
    return style.with_legend(figure)


def _star(panel: Axes, across: pd.Series, up: pd.Series) -> None:
    if len(up):
        panel.plot(across, up, **style.STAR, label="recommended")


def _dots(panel: Axes, trials: pd.DataFrame, across: pd.Series, up: str) -> None:
    for swept, marker, label in [(False, ".", "a trial"), (True, "+", "from the sweep")]:
        if (rows := trials["from_sweep"] == swept).any():
            panel.plot(across[rows], trials.loc[rows, up], marker, c=style.GREY, label=label)
