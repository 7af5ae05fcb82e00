"""Numbers and lists, as sentences show them."""

from collections.abc import Sequence

import numpy as np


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


def listed(parts: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _digits(value: float, sd: float) -> int:
    return int(np.clip(np.log10(max(abs(value) / sd, 1)) + 3, 6, 12))
