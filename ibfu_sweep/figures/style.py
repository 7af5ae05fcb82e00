"""What every figure shares."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullFormatter

from ..study.labels import Label
from ..study.variables import date_text

# Okabe and Ito's colours and the viridis map, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, PURPLE, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#8C8C8C"
DISTINCT = [BLUE, VERMILION, GREEN, PURPLE, "#E69F00", "#56B4E9", "#000000", GREY]
COLOUR_MAP = "viridis"
TRUTH: dict[str, Any] = {"color": VERMILION, "linestyle": "--", "linewidth": 1.4, "zorder": 4}
ANCHOR: dict[str, Any] = {"color": "0.25", "linestyle": ":", "linewidth": 1.4, "zorder": 3}
STAR: dict[str, Any] = {
    "marker": "*",
    "ls": "",
    "c": "white",
    "mec": "black",
    "ms": 13,
    "zorder": 5,
}

_STYLE: dict[Any, Any] = {
    # A user's names are text, even with a $ or _ in them.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "font.size": 9.5,
    "legend.frameon": False,
    "savefig.dpi": 140,
}
_JOURNAL: dict[Any, Any] = {
    **{"font.size": 8, "axes.titlesize": 7.5, "figure.titlesize": 8, "legend.fontsize": 7},
    **{"lines.linewidth": 1.1, "axes.linewidth": 0.6, "savefig.dpi": 600},
}
_LONG_LABEL = 16  # characters


class Embedding(Figure):
    """Journals refuse the Type 3 fonts that Matplotlib would write."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)


def styled(journal: bool = False) -> AbstractContextManager[None]:
    """Figures must be made and saved inside this, or be `released`."""
    return mpl.rc_context(_STYLE | (_JOURNAL if journal else {}))


def released(figure: Figure) -> Figure:
    """For a user, whose own labels may then hold mathematics. Drawing it makes its ticks."""
    figure.draw_without_rendering()
    for text in figure.findobj(Text):
        text.set_parse_math("$" not in text.get_text())
    return figure


def panels(rows: int, columns: int, title: str, **options: Any) -> tuple[Figure, Any]:
    """A figure, and its (rows, columns) array of axes."""
    width = max(6.5, 3.6 * columns + 0.6)
    figure = Embedding((width, min(2.6 * rows + 1.1, 300)), layout="constrained")
    if lines := [textwrap.fill(line, int(11.5 * width)) for line in title.splitlines()]:
        figure.suptitle("\n".join(lines))
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def wrapped_panels(
    count: int, per_row: int, title: str, **options: Any
) -> tuple[Figure, list[Axes]]:
    columns = min(count, per_row)
    figure, axes = panels(-(-count // columns), columns, title, **options)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def with_legend(figure: Figure) -> Figure:
    """One for all its panels."""
    entries = {
        label: handle
        for each in figure.axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    if entries:
        size = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()
        widest = size * max(0.2, 0.07 + 0.0068 * max(map(len, entries)))  # inches
        columns = max(1, min(len(entries), int(figure.get_figwidth() / widest)))
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
    return figure


def shown(value: object) -> str:
    """A setting's value."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, pd.Timestamp):
        return date_text(value)
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def clipped(name: str, most: int = 24) -> str:
    """The end of a long name, which is where the names of files differ."""
    return name if len(name) <= most else "\N{HORIZONTAL ELLIPSIS}" + name[1 - most :]


def shown_apart(values: Sequence[Any]) -> list[str]:
    """With as many digits as keep distinct values distinct."""
    labels = [shown(value) for value in values]
    for digits in range(4, 13):
        if len(set(labels)) == len(labels):
            break
        labels = [f"{value:.{digits}g}" for value in values]
    return labels


def listed(run: pd.Series | Mapping[str, Any], names: Sequence[str]) -> str:
    return ", ".join(f"{name}\N{NO-BREAK SPACE}{shown(run[name])}" for name in names)


def folded(label: Label) -> str:
    """For a narrow panel."""
    text = label.axis if len(label.axis) <= _LONG_LABEL else label.axis.replace(" (", "\n(", 1)
    return "\n".join(
        textwrap.fill(k, _LONG_LABEL + 4, break_long_words=False) for k in text.split("\n")
    )


def file_name(name: str) -> str:
    """Whatever the user's name holds."""
    return re.sub(r"[^\w-]+", "_", name)[:40]


def tint(colour: str, strength: float) -> tuple[float, ...]:
    return tuple(1 - strength * (1 - each) for each in to_rgb(colour))


def annotated_cells(axes: Axes, values: np.ndarray, pattern: str, **colours: Any) -> None:
    """For values of size at most 1."""
    axes.imshow(values, aspect="auto", **colours)
    for (row, column), value in np.ndenumerate(values):
        if np.isfinite(value):
            colour = "white" if abs(value) > 0.55 else "black"
            axes.text(column, row, pattern.format(value), ha="center", va="center", color=colour)


def log_axis(axes: Axes, which: str) -> None:
    """With plain labels, since Matplotlib's own are mathematical text."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=6))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def widen_if_skewed(axes: Axes, scores: pd.Series) -> None:
    """So that a few very poor scores do not flatten the good ones."""
    if 0 < 4 * scores.min() < scores.max():
        log_axis(axes, "y")
