"""Drawing only some of very many observations, and saying so."""

import numpy as np
from matplotlib.axes import Axes

from ..engine.linalg import Indices

MOST_MARKS = 2000  # in a panel. More would hide each other, and swell a PDF or an SVG.


def chosen(count: int, most: int = MOST_MARKS) -> Indices:
    """Positions, in order. They are random, since every k-th could keep step with a design."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def say(panel: Axes, shown: int, count: int, what: str = "observations") -> None:
    if shown < count:
        text = f"a random {shown:,} of {count:,} {what}"
        panel.set_title(text, loc="right", fontsize=8, color="0.35")


def thinned(panel: Axes, count: int) -> Indices:
    """Which observations to draw there."""
    say(panel, len(rows := chosen(count)), count)
    return rows
