"""One run's verdicts, contributions and directions."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..scoring.influence import LIMITS
from ..study.problem import Problem
from . import style

_MEASURES = {
    "share of prior variance removed": {"contraction": ("contraction", style.BLUE, "o")},
    "distance, in sds": {
        "shift": ("shift from the prior", style.VERMILION, "s"),
        "movement": ("movement across all settings", style.GREY, "+"),
        "movement_supported": ("movement across supported settings", style.GREEN, "^"),
    },
    "power-scaling, in sds": {
        "prior_sensitivity": ("sensitivity to the hyperprior", style.PURPLE, "D"),
        "likelihood_sensitivity": ("sensitivity to the likelihood", "0.3", "x"),
    },
}
_TERMS = {
    "kappa": ("\N{GREEK SMALL LETTER KAPPA} correction", style.BLUE),
    "delta": ("discrepancy \N{GREEK SMALL LETTER DELTA}", style.VERMILION),
    "emulator": ("emulator's error", style.GREY),
}


def influence_figure(problem: Problem, verdicts: pd.DataFrame, influence: pd.DataFrame) -> Figure:
    """A row for each field."""
    title = "Does each correction come from the data or from the prior?"
    figure, axes = style.panels(len(verdicts), len(_MEASURES), title, sharex=True)
    first, *others = problem.inputs.names
    across, label = ("site", "observation's row") if others else (f"x_{first}", first)
    for row, verdict in zip(axes, verdicts.itertuples(), strict=True):
        part = influence.query("kind == @verdict.kind and field == @verdict.field")
        row[0].set_title(f"{verdict.field}: {verdict.verdict}", loc="left", weight="bold")
        for panel, (unit, measures) in zip(row, _MEASURES.items(), strict=True):
            for name, (text, colour, marker) in measures.items():
                if part[name].notna().any():
                    panel.plot(part[across], part[name], marker, c=colour, ms=3, label=text)
                if part[name].notna().any() and name in LIMITS:
                    panel.axhline(LIMITS[name], c=colour, ls=":", lw=1.2)
            panel.set_ylabel(unit)
            panel.set_ylim(bottom=min(0, panel.get_ylim()[0]))
        row[0].set_ylim(top=1.05)
    for panel in axes[-1]:
        panel.set_xlabel(label)
    return style.with_legend(figure)


def contributions_figure(problem: Problem, table: pd.DataFrame) -> Figure:
    """A column for each input."""
    inputs, title = problem.inputs.names, "What each term adds to the prediction"
    title += style.slice_note(problem, table)
    figure, axes = style.panels(3, len(inputs), title, sharex="col", sharey="row")
    terms = {name: look for name, look in _TERMS.items() if table[f"{name}_share"].max() > 1e-4}
    for (whole, parts, shares), along in zip(axes.T, inputs, strict=True):
        line = table[table["along"] == along]
        x = line[f"x_{along}"]
        whole.plot(x, line["anchor"], c=style.GREEN, ls="--", label="at the best estimates")
        whole.plot(x, line["total"], c="black", label="calibrated")
        for name, (label, colour) in terms.items():
            reach = 2 * line[f"{name}_sd"]
            parts.plot(x, line[name], c=colour, label=label)
            parts.fill_between(x, line[name] - reach, line[name] + reach, fc=colour, alpha=0.18)
        parts.axhline(0, **style.ANCHOR)
        colours = [colour for _, colour in terms.values()]
        shares.stackplot(x, [line[f"{name}_share"] for name in terms], colors=colours, alpha=0.7)
        shares.set(xlabel=along, ylim=(0, 1))
    labels = [problem.modelled, "correction, \N{PLUS-MINUS SIGN} 2 sd", "share of the variances"]
    for panel, label in zip(axes[:, 0], labels, strict=True):
        panel.set_ylabel(label)
    return style.with_legend(figure)


def directions_figure(problem: Problem, table: pd.DataFrame) -> Figure:
    names = problem.parameters.names
    figure, ((bars, cells),) = style.panels(1, 2, "The Jacobian's directions", sharey=True)
    figure.set_size_inches(6.5 + 0.45 * len(names), 2.4 + 0.35 * len(names))
    places, values = np.arange(len(names)), table["singular_value"][:: len(names)]
    bars.bar_label(bars.barh(places, values, color=style.BLUE), fmt="%.2g", padding=2)
    bars.set(xlabel="singular value (scaled units)", ylabel="direction", xmargin=0.2)
    loadings = table["loading"].to_numpy().reshape(len(names), -1)
    style.annotated_cells(cells, loadings, "{:+.2f}", cmap="RdBu", vmin=-1, vmax=1)
    cells.set_xticks(places, names, rotation=30, ha="right")
    bars.set_yticks(places, places + 1)
    cells.set_title("loading of each parameter")
    return figure
