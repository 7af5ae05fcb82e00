"""Numbers and lists, as sentences show them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..study.variables import date_text


def beside(value: float, sd: float) -> str:
    """With the digits that its sd leaves meaningful."""
    if not sd > 0:
        return f"{value:.4g}"
    return f"{round(value, 1 - int(np.floor(np.log10(sd)))) + 0.0:.{_digits(value, sd)}g}"


def chance(probability: float) -> str:
    """No estimate of one is exactly 0 or 1."""
    if probability < 0.005 or probability >= 0.995:
        return "under 0.01" if probability < 0.5 else "over 0.99"
    return f"{probability:.2f}"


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


def _digits(value: float, sd: float) -> int:
    return int(np.clip(np.log10(max(abs(value) / sd, 1)) + 3, 6, 12))
