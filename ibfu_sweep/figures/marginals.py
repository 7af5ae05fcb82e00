"""The corner plot of the parameters: each alone, and each pair."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from ..analysis.wording import with_error
from ..study.problem import Problem
from . import style
from .posterior import mark_prior

_MOST_PAIRED = 12  # parameters
_BINS, _BLUR = 80, 4  # of a pair's histogram, and its smoothing in those
_REGIONS = {"68% region": (0.68, 0.55), "95% region": (0.95, 0.25)}  # with their opacities


def marginals_figure(problem: Problem, run: pd.Series, draws: pd.DataFrame, title: str) -> Figure:
    """With no `title` it is for a journal, whose caption and table give the numbers."""
    names = problem.parameters.names
    count, columns = len(names), [draws[f"theta_{name}"].to_numpy() for name in names]
    labels, spans = [problem.label(name) for name in names], list(map(_span, columns))
    if count > _MOST_PAIRED:
        figure, diagonal = style.wrapped_panels(count, 5, title)
    else:
        figure, grid = style.panels(count, count, title, sharex="col")
        figure.set_size_inches(max(7, 1.7 * count + 1), max(4.5, 1.5 * count + 1.5))
        diagonal = list(grid.diagonal())
        for (row, column), panel in np.ndenumerate(grid):
            if column > row:
                panel.remove()
            elif column < row:
                _pair(panel, columns[column], columns[row], [spans[column], spans[row]])
                panel.set(xlabel=style.folded(labels[column]), ylabel=style.folded(labels[row]))
                panel.locator_params(nbins=3)
                panel.label_outer()

    for k, panel in enumerate(diagonal):
        panel.hist(
            columns[k], 25, range=spans[k], color=style.BLUE, alpha=0.45, histtype="stepfilled"
        )
        panel.set_xlim(spans[k])
        if title:
            _annotate(panel, problem, run, k, columns[k])
        last = k == count - 1 or count > _MOST_PAIRED
        panel.set(yticks=[], xlabel=style.folded(labels[k]) * last)
        panel.spines["left"].set_visible(False)
        panel.locator_params("x", nbins=3 if count > 1 else 6)
    return style.with_legend(figure)


def _span(values: np.ndarray) -> tuple[float, float]:
    """A heavy tail would squeeze the rest."""
    low, high = np.quantile(values, [0.003, 0.997])
    margin = 0.1 * (high - low) or 1e-6 * (abs(low) or 1)
    return low - margin, high + margin


def _pair(panel: Axes, x: np.ndarray, y: np.ndarray, spans: list[tuple[float, float]]) -> None:
    """The density is smoothed along the draws' own axes, so that a thin ridge stays thin."""
    draws = np.array([x, y])
    centre, sds = draws.mean(1, keepdims=True), draws.std(1, keepdims=True) + 1e-300
    r = float(np.mean(np.prod((draws - centre) / sds, 0)))
    root = sds * [[1, 0], [r, np.sqrt(max(1 - r**2, 1e-8))]]
    white = np.linalg.solve(root, draws - centre)
    counts, *edges = np.histogram2d(white[0], white[1], _BINS, [(-5, 5)] * 2)
    # Smoothing widens it, which is undone.
    density, shrink = gaussian_filter(counts, _BLUR), (1 + (10 * _BLUR / _BINS) ** 2) ** -0.5
    mesh = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges), indexing="ij")
    places = centre[..., None] + np.tensordot(shrink * root, mesh, 1)
    ordered = np.sort(density, axis=None)[::-1]
    for label, (share, alpha) in reversed(_REGIONS.items()):
        level = ordered.take(ordered.cumsum().searchsorted(share * len(x)), mode="clip")
        panel.contourf(*places, density, [level, np.inf], colors=[style.tint(style.BLUE, alpha)])
        panel.fill([], [], color=style.tint(style.BLUE, alpha), label=label)
    panel.set(xlim=spans[0], ylim=spans[1])


def _annotate(panel: Axes, problem: Problem, run: pd.Series, k: int, draws: np.ndarray) -> None:
    name, (low, high) = problem.parameters.names[k], panel.get_xlim()
    best, spread, label = run[f"best_{name}"], high - low, problem.label(name)
    # A distant best estimate would squeeze the posterior into a line.
    near, prior = low - spread < best < high + spread, problem.knowledge.priors.get(name)
    if prior:
        mark_prior(panel, prior, "x")
    elif near:
        panel.axvline(best, label="best estimate", **style.ANCHOR)
    if problem.truth:
        panel.axvline(problem.truth.theta[:, k].mean(), label="truth", **style.TRUTH)
    text = f"{label.text}\n{label.amount(with_error(draws.mean(), draws.std()))}"
    origin = f"prior median {prior.quantile(0.5):.4g}" if prior else f"best estimate {best:.4g}"
    panel.set_title(text if near else f"{text}\n({origin})")
    marks = np.array([line.get_xdata() for line in panel.lines]).ravel()
    panel.set_xlim(min([low, *marks - 0.03 * spread]), max([high, *marks + 0.03 * spread]))
