"""Drawing a field against one input: as a curve, or as bars for a category."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from ..study.fields import Field
from ..study.problem import Problem
from ..study.variables import date_text
from . import style, thinning

_BAR = 0.7  # of the gap between levels


@dataclass(frozen=True)
class Along:
    name: str  # as in the column `along`. It is "" for a problem with no inputs.
    column: str | None
    levels: tuple[str, ...] = ()
    log: bool = False
    date: bool = False

    @classmethod
    def each(cls, problem: Problem) -> list["Along"]:
        inputs = problem.inputs
        every = [
            cls(n, f"x_{n}", inputs.levels.get(n, ()), n in inputs.logged, n in inputs.dates)
            for n in inputs.names
        ]
        return every or [cls("", None, ("",))]

    def applies(self, problem: Problem, field: Field) -> bool:
        return not field.output or self.name not in problem.outputs[field.number(problem)].lacks

    def rows(self, slices: pd.DataFrame, field: Field) -> pd.DataFrame:
        return slices[field.mask(slices) & (slices["along"] == self.name)]

    def x(self, table: pd.DataFrame) -> np.ndarray:
        if self.column is None:
            return np.zeros(len(table))
        if self.date:
            return date2num(table[self.column].to_numpy())
        positions = {level: k for k, level in enumerate(self.levels)}
        return (table[self.column].map(positions) if positions else table[self.column]).to_numpy(
            float
        )

    def line(
        self, panel: Axes, table: pd.DataFrame, y: Any, slot: tuple[int, int] = (0, 1), **look: Any
    ) -> Artist:
        """At each level, the bars of so many lines stand side by side: this is one `slot`."""
        if not self.levels:
            return panel.plot(self.x(table), y, **look)[0]
        left, width = self._slot(table, slot)
        x = np.c_[left, left + width, np.nan * left].ravel()
        return panel.plot(x, np.repeat(np.asarray(y), 3), **look)[0]

    def band(
        self,
        panel: Axes,
        table: pd.DataFrame,
        ends: Any,
        slot: tuple[int, int] = (0, 1),
        **look: Any,
    ) -> None:
        low, high = (table[each] if isinstance(each, str) else each for each in ends)
        if self.levels:
            left, width = self._slot(table, slot)
            panel.use_sticky_edges = False
            panel.bar(left, high - low, width, low, align="edge", lw=0, **look)
        else:
            panel.fill_between(self.x(table), low, high, lw=0, **look)

    def label(self, panel: Axes) -> None:
        panel.set_xlabel(self.name)
        if self.levels:
            crowded = sum(map(len, self.levels)) > 28
            tilt: dict[str, Any] = {"rotation": 35, "ha": "right"} if crowded else {}
            panel.set_xticks(range(len(self.levels)), self.levels, **tilt)
            panel.set_xlim(-0.6, len(self.levels) - 0.4)
        elif self.date:
            panel.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
            panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        elif self.log:
            style.log_axis(panel, "x")

    def _slot(self, table: pd.DataFrame, slot: tuple[int, int]) -> tuple[np.ndarray, float]:
        width = _BAR / slot[1]
        return self.x(table) - _BAR / 2 + slot[0] * width, width * (0.9 if slot[1] > 1 else 1)


def known_points(problem: Problem, line: pd.DataFrame, field: Field) -> np.ndarray:
    """The observations that lie on a slice, or the field's truth there.

    Each row is x, the value, and the side on which it is censored, or 0.
    """
    observed, names, truth = problem.observations, problem.inputs.names, problem.truth
    values, sides = observed.y, observed.sides
    if field.kind in ("theta", "delta"):
        if truth is None:
            return np.empty((0, 3))
        thetas = dict(zip(problem.parameters.names, truth.theta.T, strict=True))
        values, sides = truth.delta if field.kind == "delta" else thetas[field.name], 0 * sides
    on = (observed.output == field.number(problem)) | (field.output is None)
    x = np.zeros(len(values))
    for i, along in enumerate(Along.each(problem)[: len(names)]):
        if along.name == line["along"].iloc[0]:
            x = observed.x[:, i]
        elif along.applies(problem, field):
            on &= np.isclose(
                observed.x[:, i], along.x(line)[0], 1e-9, 1e-12 * problem.inputs.width[i]
            )
    return np.c_[x, values, sides][on][x[on].argsort()]


def draw_truth(panel: Axes, problem: Problem, line: pd.DataFrame, field: Field) -> None:
    """For the slice of a parameter or of delta."""
    if problem.truth:
        points = known_points(problem, line, field)
        x, values, _ = points[thinning.chosen(len(points))].T
        look: dict = style.TRUTH | {
            "marker": "x" if len(np.unique(x)) < 8 else "",
            "label": "truth",
        }
        if line["along"].iloc[0] in ("", *problem.inputs.levels):
            look["linestyle"] = ""
        panel.plot(x, values, **look)


def slice_note(problem: Problem, slices: pd.DataFrame) -> str:
    """Where the other inputs are held, if there are any."""
    names = problem.inputs.names
    if len(names) < 2:
        return ""
    values = [slices.loc[slices["along"] != name, f"x_{name}"].iloc[0] for name in names]
    held = [
        f"{n} {f'{v:.4g}' if isinstance(v, float) else v if isinstance(v, str) else date_text(v)}"
        for n, v in zip(names, values, strict=True)
    ]
    return f"\nAlong each input, the others are held at: {', '.join(held)}"


def field_label(problem: Problem, field: Field) -> str:
    if field.kind == "theta":
        anchored = field.name not in problem.knowledge.priors
        return field.name + " (best + \N{GREEK SMALL LETTER KAPPA})" * anchored
    if field.kind == "delta":
        modelled = problem.outputs[field.number(problem)].modelled
        return f"discrepancy \N{GREEK SMALL LETTER DELTA} in {modelled}"
    return str(field.output)
