"""Records whose arrays have a row for each chain: dataclasses, tuples and lists, to any depth."""

import copy
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np

from ..linalg import Indices

Record = TypeVar("Record")


def take(record: Record, chains: Indices) -> Record:
    """A dataclass, with only these rows of its own arrays."""
    some = copy.copy(record)
    vars(some).update({k: v[chains] for k, v in vars(record).items() if isinstance(v, np.ndarray)})
    return some


def revert(record: Any, earlier: Any, chains: Indices) -> None:
    """In place, since copying the other chains' factors would cost as much as making them."""
    if record is earlier:
        return
    if isinstance(record, np.ndarray):
        # Large rows go one by one, which needs no temporary copy.
        for rows in [chains] if record.size < 2000 * len(record) else chains.tolist():
            record[rows] = earlier[rows]
    elif isinstance(record, list | tuple):
        for ours, theirs in zip(record, earlier, strict=True):
            revert(ours, theirs, chains)
    elif is_dataclass(record):
        for name, ours in vars(record).items():
            revert(ours, getattr(earlier, name), chains)
