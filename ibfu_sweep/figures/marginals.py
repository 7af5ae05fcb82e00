"""The parameters of a problem with no inputs: each alone, and each pair."""

import pandas as pd
from matplotlib.figure import Figure

from ..study.problem import Problem
from . import style
from .posterior import mark_prior, run_title

_MOST_PAIRED = 12  # parameters


def marginals_figure(problem: Problem, run: pd.Series, draws: pd.DataFrame, reason: str) -> Figure:
    names, title = problem.parameters.names, run_title("Posterior", problem, run, reason)
    count, columns = len(names), [draws[f"theta_{name}"] for name in names]
    if count > _MOST_PAIRED:
        figure, diagonal = style.wrapped_panels(count, 5, title)
    else:
        figure, grid = style.panels(count, count, title, sharex="col")
        figure.set_size_inches(max(7, 1.7 * count + 1), max(4.5, 1.5 * count + 1.5))
        figure.suptitle(title)
        diagonal = list(grid.diagonal())
        for row, column in ((i, k) for i in range(count) for k in range(count) if i != k):
            if column > row:
                grid[row, column].remove()
                continue
            pair = columns[column], columns[row]
            grid[row, column].plot(*pair, ".", c=style.BLUE, ms=2, alpha=0.35, label="a draw")
            grid[row, column].set(xlabel=names[column], ylabel=names[row])
            grid[row, column].locator_params(nbins=3)
            grid[row, column].label_outer()

    for k, panel in enumerate(diagonal):
        panel.hist(columns[k], 25, color=style.BLUE, alpha=0.45, label="posterior")
        low, high = panel.get_xlim()
        best, spread = run[f"best_{names[k]}"], high - low
        # A distant best estimate would squeeze the posterior into a line.
        near, prior = low - spread < best < high + spread, problem.knowledge.priors.get(names[k])
        if prior:
            mark_prior(panel, prior, "x")
        elif near:
            panel.axvline(best, label="best estimate", **style.ANCHOR)
        if problem.truth:
            panel.axvline(problem.truth.theta[0, k], label="truth", **style.TRUTH)
        text = f"{names[k]} = {style.with_error(columns[k].mean(), columns[k].std())}"
        origin = f"prior median {prior.quantile(0.5):.4g}" if prior else f"best estimate {best:.4g}"
        panel.set_title(text if near else f"{text}\n({origin})")
        panel.set(yticks=[], xlabel=names[k] if k == count - 1 or count > _MOST_PAIRED else "")
        panel.spines["left"].set_visible(False)
        panel.locator_params("x", nbins=3 if count > 1 else 6)
    return style.with_legend(figure)
