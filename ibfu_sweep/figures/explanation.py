"""One run's verdicts, contributions and directions."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..scoring.influence import LIMITS
from ..study.fields import Field
from ..study.labels import Label
from ..study.problem import Problem
from . import style, thinning
from .along import Along, slice_note

_MEASURES = {
    "share of prior variance removed": {"contraction": ("contraction", style.BLUE, "o")},
    "distance, in sds": {
        "shift": ("shift from the prior", style.VERMILION, "s"),
        "movement": ("movement across all settings", style.GREY, "+"),
        "movement_supported": ("movement across supported settings", style.GREEN, "^"),
    },
    "power-scaling, in sds": {
        "prior_sensitivity": ("sensitivity to the prior", style.PURPLE, "D"),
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
    along, *others = Along.each(problem)
    along = Along("site", "site", title="observation's row") if others else along
    for row, (_, verdict) in zip(axes, verdicts.iterrows(), strict=True):
        part, name = influence[Field.of(verdict).mask(influence)], Field.of(verdict).title(problem)
        part = part.iloc[thinning.thinned(row[-1], len(part))]
        row[0].set_title(f"{name}: {verdict['verdict']}", loc="left", weight="bold")
        for panel, (unit, measures) in zip(row, _MEASURES.items(), strict=True):
            for name, (text, colour, marker) in measures.items():
                if part[name].notna().any():
                    panel.plot(along.x(part), part[name], marker, c=colour, ms=3, label=text)
                if part[name].notna().any() and name in LIMITS:
                    panel.axhline(LIMITS[name], c=colour, ls=":", lw=1.2)
            panel.set_ylabel(unit)
            panel.set_ylim(bottom=min(0, panel.get_ylim()[0]))
        row[0].set_ylim(top=1.05)
    for panel in axes[-1]:
        along.label(panel)
    return style.with_legend(figure)


def contributions_figure(problem: Problem, table: pd.DataFrame) -> Figure:
    """Of one output, with a column for each input. With no inputs, of all the outputs."""
    inputs, title = Along.each(problem), "What each term adds to the prediction"
    label = problem.modelled(table["output"].iloc[0])
    if not problem.inputs.names and problem.several:
        inputs, label = (
            [Along("", "output", tuple(table["output"]))],
            Label("output, over its scale"),
        )
        sizes = [c for c in table.select_dtypes("number") if not c.endswith("_share")]
        table = table.assign(**table[sizes].div([each.scale for each in problem.outputs], axis=0))
    title += slice_note(problem, table)
    figure, axes = style.panels(3, len(inputs), title, sharex="col", sharey="row")
    terms = {key: look for key, look in _TERMS.items() if table[f"{key}_share"].max() > 1e-4}
    if "kappa" in terms and problem.knowledge.priors:  # their levels move too
        terms["kappa"] = "correction of the parameters", style.BLUE
    for (whole, parts, shares), along in zip(axes.T, inputs, strict=True):
        line, below = table[table["along"] == along.name], 0
        along.line(
            whole, line, line["anchor"], c=style.GREEN, ls="--", label="at the best estimates"
        )
        along.line(whole, line, line["total"], c="black", label="calibrated")
        for k, (key, (text, colour)) in enumerate(terms.items()):
            mean, reach, slot = line[key], 2 * line[f"{key}_sd"], (k, len(terms))
            along.line(parts, line, mean, slot, c=colour, label=text)
            along.band(parts, line, (mean - reach, mean + reach), slot, color=colour, alpha=0.18)
            above = below + line[f"{key}_share"]
            along.band(shares, line, (below, above), color=colour, alpha=0.7)
            below = above
        parts.axhline(0, **style.ANCHOR)
        shares.set_ylim(0, 1)
        along.label(shares)
    texts = [
        label.axis,
        label.titled("correction, \N{PLUS-MINUS SIGN} 2 sd"),
        "share of the variances",
    ]
    for panel, text in zip(axes[:, 0], texts, strict=True):
        panel.set_ylabel(text)
    return style.with_legend(figure)


def by_output_figure(problem: Problem, table: pd.DataFrame) -> Figure:
    title = "Each output's share of the information about each parameter"
    title += "\nArrows mark outputs that pull it opposite ways" * bool((table["pull"] != "").any())
    names, outputs = (
        [problem.label(k).text for k in table[key].unique()] for key in ("parameter", "output")
    )
    figure, ((panel,),) = style.panels(1, 1, title)
    figure.set_size_inches(max(6.5, 2 + 0.8 * len(outputs)), 2 + 0.45 * len(names))
    shares = table["share"].to_numpy().reshape(len(names), -1)
    style.annotated_cells(panel, shares, "{:.0%}", cmap="Blues", vmin=0, vmax=1)
    for (row, column), pull in np.ndenumerate(table["pull"].to_numpy().reshape(shares.shape)):
        if pull:
            arrow = "^" if pull == "up" else "v"
            panel.plot(column + 0.36, row, arrow, c=style.VERMILION, mec="white", ms=9)
    panel.set_xticks(range(len(outputs)), outputs, rotation=30, ha="right")
    panel.set_yticks(range(len(names)), names)
    return figure


def directions_figure(problem: Problem, table: pd.DataFrame) -> Figure:
    names = [problem.label(name).text for name in problem.parameters.names]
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
