"""Rows of the observations that were pasted in more than once.

Honest replicates agree too, when they are rounded. So rows count as copies only if a whole block
of them recurs, with so many digits that chance would not do it.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import comb

from ...engine.linalg import Array, Indices, Mask
from ...tables.table import Table
from .values import Values

_DIGITS = 6  # of the odds against chance
_LEAST_VALUES = 3  # in a block
_MOST_NOISE = 0.02  # of the values' sd: what the noise is taken to be, at most
_FEW, _SLIGHT_NOISE = 12, 0.001  # likewise for fewer values, whose roughness is their trend's
_MEDIAN_SIZE = 0.6745  # of a standard normal


def without_copies(
    observed: list[Values], table: Table, specimen: Indices
) -> tuple[list[Values], list[str]]:
    """With a note. Rows whose `specimen` differs are never copies."""
    if all(len(np.unique(each.y)) == len(each.y) for each in observed):
        return observed, []
    rows = np.unique(np.concatenate([each.row for each in observed]))
    kind, evidence = _kinds(observed, specimen, rows), _evidence(observed, len(table))[rows]
    copied = _in_blocks(kind, evidence)
    copied[~copied] = _throughout(kind[~copied], evidence[~copied])
    if not copied.any():
        return observed, []
    note = (
        f"{table.label}: {copied.sum()} of {len(rows)} rows are exact copies of earlier ones, so "
        f"they are left out ({table.places_of(rows[copied])}). Copies would say that there is no "
        "noise. If they are separate measurements, set problem.keep_copies = true."
    )
    return [each.pick(~np.isin(each.row, rows[copied])) for each in observed], [note]


def _kinds(observed: Sequence[Values], specimen: Indices, rows: Indices) -> Indices:
    """Numbers the rows, alike where all that was read from them agrees."""
    contents: dict[int, list[tuple[int, int]]] = {row: [] for row in rows.tolist()}
    for j, each in enumerate(observed):
        read = np.c_[np.nan_to_num(each.x), each.y, each.censored, specimen[each.row]]
        values = np.unique(read, axis=0, return_inverse=True)[1].ravel()
        for row, value in zip(each.row.tolist(), values.tolist(), strict=True):
            contents[row].append((j, value))
    kinds: dict[tuple, int] = {}
    return np.array([kinds.setdefault(tuple(each), len(kinds)) for each in contents.values()])


def _evidence(observed: Sequence[Values], rows: int) -> Array:
    """(rows, 2): each one's measured values, and the digits of the odds against their recurring."""
    found = np.zeros((rows, 2))
    for each in observed:
        exact = each.pick(each.censored == 0)
        if len(np.unique(exact.y)) > 1:
            first = np.unique(np.c_[np.nan_to_num(exact.x), exact.y], axis=0, return_index=True)[1]
            once = exact.y[np.sort(first)]
            # Values at a floor or a ceiling agree whatever the noise.
            piles = [end for end in (once.min(), once.max()) if (once == end).sum() > 1]
            np.add.at(found, exact.row[~np.isin(exact.y, piles)], [1, _digits(once)])
    return found


def _digits(y: Array) -> float:
    """Two readings with a noise of sd s, rounded to a step h, agree about h / (2 s √π) of times."""
    orders = range(1, min(7, len(y)))
    rough = min(np.median(np.abs(np.diff(y, k))) / np.sqrt(comb(2 * k, k)) for k in orders)
    most = (_MOST_NOISE if len(y) >= _FEW else _SLIGHT_NOISE) * y.std()
    step, noise = _step(y), min(rough / _MEDIAN_SIZE, most)
    beyond_rounding = max(0, (noise / step) ** 2 - 1 / 4)
    return float(np.log10(1 + 4 * np.pi * beyond_rounding) / 2)


def _step(y: Array) -> float:
    """To which they were rounded: a decimal place, or a division of an instrument's scale."""
    distinct = np.unique(y)
    texts = [f"{value:.11e}".split("e") for value in distinct[:: len(distinct) // 200 + 1]]
    places = [int(power) - len(digits.rstrip("0").partition(".")[2]) for digits, power in texts]
    gaps = np.diff(distinct)
    divisions = gaps / gaps.min()
    on_a_scale = np.abs(divisions - divisions.round()).max() < 0.05
    finest = 10.0 ** min(places)  # of which quarters, say, are all multiples of 25
    common = finest * math.gcd(*(round(gap / finest) for gap in gaps[:200]))
    return max(10 ** float(np.median(places)), common, gaps.min() * on_a_scale)


def _is_telling(kind: Indices, evidence: Array, chances: int) -> bool:
    values, digits = evidence[np.unique(kind, return_index=True)[1]].sum(0)
    return bool(values >= _LEAST_VALUES and digits >= _DIGITS + np.log10(chances))


def _in_blocks(kind: Indices, evidence: Array) -> Mask:
    """Rows that repeat earlier ones, in the same order."""
    first, kinds = np.unique(kind, return_index=True)[1].tolist(), kind.tolist()
    copied, start = np.zeros(len(kind), dtype=bool), 0
    while start < len(kinds):
        source, end = first[kinds[start]], start
        while end < len(kinds) and source < start and kinds[source] == kinds[end]:
            source, end = source + 1, end + 1
        if evidence[start:end, 0].sum() >= _LEAST_VALUES:
            copied[start:end] = _is_telling(kind[start:end], evidence[start:end], len(kind))
        start = max(end, start + 1)
    return copied


def _throughout(kind: Indices, evidence: Array) -> Mask:
    """The copies in a table that holds every row so many times, as after pasting and sorting."""
    counts = np.bincount(kind)
    times = np.gcd.reduce(counts)
    if times < 2 or not _is_telling(kind, evidence, 1):
        return np.zeros(len(kind), dtype=bool)
    order, rank = kind.argsort(kind="stable"), np.empty(len(kind), dtype=int)
    rank[order] = np.arange(len(kind)) - kind[order].searchsorted(kind[order])
    return rank >= counts[kind] // times
