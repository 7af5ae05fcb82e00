"""Rows that sum up a table, and are no part of it."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..engine.linalg import Array
from .cells import marks_failure, number

_LABEL = re.compile(
    r"(grand |sub-? ?)?(?P<sum>totals?|totale|totaal|sum|summe|somme|s[ou]mm?a|gesamt)"
    r"|(?P<mean>mean|average|avg|mittel(wert)?|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde)"
    r"|(?P<median>median)"
    r"|(?P<min>min)(imum)?|(?P<max>max)(imum)?|(?P<n>count)"
    r"|(?P<sd>sd|st\.? ?dev|std|std\.? ?dev|standard deviation)"
)
_LAST = 8  # rows, among which a summary need not add up
_LEAST = 4  # rows that an unlabelled total must sum
_OFTEN, _GROUP = 100, 2000  # a label that recurs more often sums only its group, of so many rows


Labelled = list[tuple[int, int, re.Match[str]]]  # a row, a column, and what its cell says


def summary_rows(columns: Sequence[Sequence[str]], decimal_comma: bool) -> dict[int, str]:
    """Each one's position, and what it is called. "max" or "total" may be a category's level."""
    count = len(columns[0])
    labelled = [
        (row, k, match)
        for k, texts in enumerate(columns)
        for row, text in enumerate(texts)
        if text[:1].isalpha() and (match := _LABEL.fullmatch(text.casefold().rstrip(":. ")))
    ]
    if not labelled and (label := _unknown_label(columns, decimal_comma)):
        return {count - 1: f"labelled {label!r}"}
    first, last = np.abs(_values([(each[0], each[-1]) for each in columns], decimal_comma))
    if not labelled and (count <= _LEAST or not (last > first).any()):
        return {}
    found = _of_labelled(columns, values := _values(columns, decimal_comma), labelled)
    return found or ({count - 1: "the sum of those above it"} if _ends_in_sum(values) else {})


def _values(columns: Sequence[Sequence[str]], decimal_comma: bool) -> Array:
    return np.array([[number(text, decimal_comma) for text in each] for each in columns], float).T


def _of_labelled(
    columns: Sequence[Sequence[str]], values: Array, labelled: Labelled
) -> dict[int, str]:
    found: dict[int, str] = {}
    count = len(values)
    numeric = 2 * np.isfinite(values).sum(0) > count
    recurs = Counter((k, columns[k][row]) for row, k, _ in labelled)
    for row, k, match in sorted(labelled, key=lambda each: each[0]):
        among_numbers, times = numeric[k], recurs[k, columns[k][row]]
        group = values[next(reversed(found), -1) + 1 : row]
        if times <= _OFTEN or row >= count - _LAST:
            parts = [np.delete(values[:row], [i for i in found if i < row], 0), group]
        else:
            parts = [group] * (len(group) <= _GROUP)
        lone = times == 1 and row >= count - _LAST and row > _LEAST
        adds_up = any(_adds_up(values[row], part, match) for part in parts)
        plain = match["sum"] or match["mean"] or (row - 1 in found)
        if (
            among_numbers
            or (adds_up and (lone or plain))
            or (lone and plain)
            or (match["sum"] and row - 1 in found and row >= count - _LAST)
        ):
            found[row] = f"labelled {columns[k][row]!r}"
    return found


def _ends_in_sum(values: Array) -> bool:
    whole = np.isfinite(values).all(0)
    sums = values[:-1, whole].sum(0)
    # A row equals the sum of a few small or equal values by chance.
    telling = any(len(set(each) - {0}) >= _LEAST for each in values[:-1, whole].T)
    return telling and (sums != 0).sum() > 1 and np.allclose(values[-1, whole], sums, 1e-4, 0)


def _unknown_label(columns: Sequence[Sequence[str]], decimal_comma: bool) -> str | None:
    """That of a last row, in any language, whose numbers are all sums or all means of the rest."""
    labels = [
        each[-1]
        for each in columns
        if each[-1][:1].isalpha()
        and each.count(each[-1]) == 1
        and not marks_failure(each[-1])
        # Where every row has a name of its own, the last may be the centre of a design.
        and (len(set(each)) < len(each) or number(each[0], decimal_comma) is not None)
    ]
    if not labels or len(columns[0]) <= _LEAST:
        return None
    values = _values(columns, decimal_comma)
    last, above = values[-1], values[:-1]
    varied = np.isfinite(last) & (np.isfinite(above).sum(0) >= _LEAST)
    last, above = last[varied], above[:, varied]
    # One value lies near a mean by chance, so the gap must be small beside the scatter too.
    near = np.minimum(5e-3 * np.abs(last), 0.01 * np.nanstd(above, 0))
    agree = (np.abs(last - each(above, 0)) < near for each in (np.nansum, np.nanmean))
    return labels[0] if varied.any() and any(each.all() for each in agree) else None


def _adds_up(row: Array, above: Array, match: re.Match[str]) -> bool:
    kind = next(name for name, text in match.groupdict().items() if text)
    usable = np.isfinite(row) & (np.isfinite(above).sum(0) > 1)
    if not usable.any():
        return False
    above = above[:, usable]
    if kind not in ("sd", "n"):
        return bool(np.allclose(row[usable], getattr(np, f"nan{kind}")(above, axis=0), 5e-3, 0))
    wanted = np.nanstd(above, 0, ddof=1) if kind == "sd" else np.isfinite(above).sum(0)
    return bool(np.allclose(row[usable], wanted, 0.1, 0))
