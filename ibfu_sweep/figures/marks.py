"""Drawing observed values. A censored one is a triangle that points to where the truth lies."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from . import style

_LIMITS = {1: ("^", "a limit: the value is above"), -1: ("v", "a limit: the value is below")}
_CROWD = 300  # marks, beyond which they would hide the lines among them


def draw_values(panel: Axes, x: ArrayLike, y: ArrayLike, sides: ArrayLike, **look: Any) -> None:
    """A side is 1 if the truth is above y, -1 if it is below, and else 0."""
    x, y, sides = np.broadcast_arrays(x, y, sides)
    panel.plot(x[sides == 0], y[sides == 0], "o", **look)
    for side, (marker, label) in _LIMITS.items():
        if (own := sides == side).any():
            hollow = {"mfc": "none", "mec": look["c"], "mew": 1, "ms": 6.5, "zorder": 4}
            panel.plot(x[own], y[own], marker, label=label, **hollow)


def plain(count: int) -> dict[str, Any]:
    """The look of so many marks in a panel. A crowd is pale, and lies behind the bands."""
    if count > _CROWD:
        return {"c": "0.55", "ms": 1.5, "mew": 0, "zorder": 0.5}
    return {"c": "k", "ms": 2.5 if count > 30 else 4}


def coloured(count: int) -> dict[str, Any]:
    """The same for marks that have their curves' colours."""
    if count > _CROWD:
        return {"ms": 1.8, "mew": 0, "alpha": 0.7}
    return {"ms": 3.5, "mew": 0.4, "mec": "k"}


def colours(count: int) -> list[Any]:
    """For so many curves."""
    if count <= len(style.DISTINCT):
        return style.DISTINCT
    return mpl.colormaps[style.COLOUR_MAP](np.linspace(0, 0.9, count)).tolist()
