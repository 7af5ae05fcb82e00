"""Main effects and interactions of the swept settings, by analysis of variance."""

import itertools

import numpy as np
import pandas as pd

from ..engine.linalg import Array

REST = "the rest"
_MOST_LEVELS = 12  # beyond which a setting's values are binned
_BINS = 5


def effects(settings: pd.DataFrame, values: Array) -> pd.DataFrame:
    """The share of the variance of (runs, points) values that each setting and pair explains.

    On a full grid the shares add up to 1. Otherwise they overlap, and `balanced` is false.
    """
    centred = values - values.mean(0)
    total = (centred**2).sum()
    if len(values) < 2 or not total > 0:
        return pd.DataFrame()
    levels = {name: _levels(column) for name, column in settings.items() if column.nunique() > 1}

    def explained(*factors: np.ndarray) -> float:
        design = np.hstack([factor[:, None] == np.unique(factor) for factor in factors]) * 1.0
        sums = design.T @ centred
        return float((sums * (np.linalg.pinv(design.T @ design, 1e-10) @ sums)).sum() / total)

    rows = [(name, 1, explained(factor)) for name, factor in levels.items()]
    for (one, first), (other, second) in itertools.combinations(levels.items(), 2):
        both = explained(first * (second.max() + 1) + second) - explained(first, second)
        rows.append((f"{one} \N{MULTIPLICATION SIGN} {other}", 2, max(both, 0)))
    rows.append((REST, 3, max(0, 1 - sum(share for _, _, share in rows))))
    cells = pd.DataFrame(levels).value_counts()
    balanced = cells.nunique() == 1 and len(cells) == np.prod(
        [f.max() + 1 for f in levels.values()]
    )
    return pd.DataFrame(rows, columns=["term", "order", "share"]).assign(balanced=bool(balanced))


def _levels(column: pd.Series) -> np.ndarray:
    if column.nunique() > _MOST_LEVELS and column.name != "seed":
        column = pd.qcut(column, _BINS, duplicates="drop")
    return pd.factorize(column)[0]
