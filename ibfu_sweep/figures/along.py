"""Drawing a field against one input: as a curve, or as bars for a category."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from ..study.fields import Field
from ..study.problem import Problem
from . import style, thinning

_BAR = 0.7  # of the gap between levels
_LONGEST = 34  # characters in a line of an axis's label
_SMOOTHING, _MOST_CHANGE = 0.07, 0.25  # of a band's ends: a share of the axis, and in sds


@dataclass(frozen=True)
class Along:
    name: str  # as in the column `along`. It is "" for a problem with no inputs.
    column: str | None
    levels: tuple[str, ...] = ()
    log: bool = False
    date: bool = False
    title: str = ""  # of its axis

    @classmethod
    def each(cls, problem: Problem) -> list["Along"]:
        inputs = problem.inputs
        every = [
            cls(n, f"x_{n}", inputs.levels.get(n, ()), n in inputs.logged, n in inputs.dates, title)
            for n, title in ((name, problem.label(name).axis) for name in inputs.names)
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
        low, high = ends
        if self.levels:
            left, width = self._slot(table, slot)
            panel.use_sticky_edges = False
            panel.bar(left, high - low, width, low, align="edge", lw=0, **look)
        else:
            panel.fill_between(self.x(table), low, high, lw=0, **look)

    def interval(
        self, panel: Axes, table: pd.DataFrame, slot: tuple[int, int] = (0, 1), **look: Any
    ) -> None:
        """The 95% band, smoothed along a curve."""
        ends = [table[name].to_numpy() for name in ("q025", "q975")]
        if not self.levels:
            x = np.log(self.x(table)) if self.log else self.x(table)
            ends = [_smoothed(x, each, *table[["mean", "sd"]].to_numpy().T) for each in ends]
        self.band(panel, table, ends, slot, **look)

    def label(self, panel: Axes) -> None:
        panel.set_xlabel(self.title)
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


def _smoothed(x: np.ndarray, end: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """A quantile is ragged, as it rests on a few draws. Its distance in sds changes only slowly.

    It moves by no more than its Monte Carlo error might, and not at all where it lies on a bound.
    """
    known = np.flatnonzero(np.isfinite(end + sd) & (sd > 0))
    if len(known) < 3 or not np.ptp(x[known]):
        return end
    x, own, distance = x[known], end[known], (end - mean)[known] / sd[known]
    weights = np.exp(-0.5 * ((x[:, None] - x) / (_SMOOTHING * np.ptp(x))) ** 2)
    change = (weights @ distance / weights.sum(1) - distance).clip(-_MOST_CHANGE, _MOST_CHANGE)
    held = (np.abs(own[:, None] - own) <= 1e-5 * sd[known]).sum(1) > 2
    end = end.copy()
    end[known] = (own + change * sd[known] * ~held).clip(*_reach(own, held))
    return end


def _reach(ends: np.ndarray, held: np.ndarray) -> tuple[float, float]:
    """No further than a bound on which the band lies elsewhere."""
    low, high = ends.argmin(), ends.argmax()
    return ends[low] if held[low] else -np.inf, ends[high] if held[high] else np.inf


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


def held_at(problem: Problem, slices: pd.DataFrame, along: Along | None = None) -> str:
    """The values of the inputs, but for the one that a slice runs along."""
    names, held = problem.inputs.names, []
    for name in names if len(names) > 1 else []:
        value, label = slices.loc[slices["along"] != name, f"x_{name}"].iloc[0], problem.label(name)
        text = f"{value:.4g}" if isinstance(value, float) else style.shown(value)
        held += [f"{label.text} {label.amount(text)}"] * (not along or name != along.name)
    return ", ".join(held)


def slice_note(problem: Problem, slices: pd.DataFrame) -> str:
    held = held_at(problem, slices)
    return f"\nAlong each input, the others are held at: {held}" * bool(held)


def field_label(problem: Problem, field: Field, stage: str = "") -> str:
    label = field.label(problem)
    start = "discrepancy \N{GREEK SMALL LETTER DELTA} in " * (field.kind == "delta")
    return textwrap.fill(label.titled(start + label.text + f", {stage}" * bool(stage)), _LONGEST)
