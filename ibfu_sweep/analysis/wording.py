"""Numbers and lists, as sentences show them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..scoring.answers import THRESHOLDS
from ..study.variables import date_text


def beside(value: float, sd: float) -> str:
    """It ends where its sd would, with two digits."""
    if not 0 < sd < np.inf or not np.isfinite(value):
        return f"{value:.4g}"
    last = int(f"{max(sd, 1e-12 * abs(value)):.1e}".partition("e")[2]) - 1
    value = round(value, -last) + 0.0
    if 1e-4 <= max(abs(value), sd) < 1e6:
        return f"{value:.{max(-last, 0)}f}"
    first = int(f"{value:.12e}".partition("e")[2])
    return f"{value:.{first - last}e}" if value else "0"


def with_error(mean: float, sd: float, least: float | None = None) -> str:
    """The mean has the digits that would show a difference of `least`, or else of its sd."""
    return f"{beside(mean, least or sd)} \N{PLUS-MINUS SIGN} {beside(sd, sd)}"


def chance(probability: float) -> str:
    """No estimate of one is exactly 0 or 1, and none is rounded onto a threshold that it misses."""
    if probability < 0.005 or probability >= 0.995:
        return "under 0.01" if probability < 0.5 else "over 0.99"
    places = (k for k in range(2, 9) if round(probability, k) not in THRESHOLDS)
    return f"{probability:.{next(places, 2)}f}"


def concerning(runs: pd.DataFrame, shown: str | None) -> str:
    """Whether a warning about these runs is about the one that is shown, if there is a choice."""
    if shown is None:
        return ""
    return (
        f" This {'concerns' if shown in set(runs['run_id']) else 'does not concern'} the run shown."
    )


def listed(parts: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def shown(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return date_text(value)
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()
