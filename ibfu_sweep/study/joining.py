"""Matching the rows of two tables by their labels."""

import re
from collections.abc import Mapping, Sequence

from ..errors import InputError
from .cells import number

LABEL = re.compile(r"(.*[ _.])?(id|index|idx|row|run|case|no|rep|replicate|seed)|unnamed: \d+|#|")
# These are labels where no two rows share one. Otherwise they may be inputs.
NAME = re.compile(r"(.*[ _.])?(name|label|key|real|reali[sz]ation|member|job|sample|specimen|sim)")
Texts = Mapping[str, Sequence[str]]  # a table's columns, by their loose names


def matches(
    left: Texts, right: Texts, labels: tuple[str, str]
) -> tuple[list[str], list[tuple]] | None:
    """The shared columns that join them, and each row's position in both, or None in one.

    It is None if they have no such columns, and so are joined by position.
    """
    shared = [name for name in left if name in right]
    named = [name for name in shared if LABEL.fullmatch(name) or NAME.fullmatch(name)]
    first, second = next(iter(left)), next(iter(right))
    if not shared and all(LABEL.fullmatch(k) or NAME.fullmatch(k) for k in (first, second)):
        ours, theirs = _keys(left, [first]), _keys(right, [second])
        return ([], _pairs(ours, theirs)) if sorted(ours) == sorted(set(theirs)) else None
    for names in filter(
        None, [*([name] for name in sorted(named, key=lambda k: not k)), named, shared]
    ):
        ours, theirs = _keys(left, names), _keys(right, names)
        if ours == theirs and len(set(ours)) < len(ours) and names != shared:
            continue
        if ours == theirs:
            return _agreeing(left, right, shared, pairs := list(enumerate(range(len(ours))))), pairs
        one_has_each_once = len(set(ours)) == len(ours) or len(set(theirs)) == len(theirs)
        if one_has_each_once and 2 * len(set(ours) & set(theirs)) >= min(
            len(set(ours)), len(set(theirs))
        ):
            return _agreeing(left, right, shared, pairs := _pairs(ours, theirs)), pairs
    if named := [name for name in named if name]:
        raise InputError(
            f"{labels[0]} and {labels[1]} both have {named[0]!r}, but its values do not pair their "
            "rows. Make them agree, or to join the rows in order, take it out of one file"
        )
    return None


def _keys(table: Texts, names: list[str]) -> list[str]:
    """1, 1.0 and 001 are one label."""

    def key(text: str) -> str:
        return text.casefold() if (value := number(text, True)) is None else repr(value)

    return ["\t".join(map(key, row)) for row in zip(*(table[name] for name in names), strict=True)]


def _pairs(ours: list[str], theirs: list[str]) -> list[tuple]:
    rows: dict[str, list[int]] = {}
    for position, key in enumerate(theirs):
        rows.setdefault(key, []).append(position)
    pairs: list[tuple] = [(i, k) for i, key in enumerate(ours) for k in rows.get(key) or [None]]  # type: ignore[list-item]
    known = set(ours)
    return pairs + [(None, k) for k, key in enumerate(theirs) if key not in known]


def _agreeing(left: Texts, right: Texts, shared: list[str], pairs: list[tuple]) -> list[str]:
    both = [pair for pair in pairs if None not in pair]
    keys = {name: (_keys(left, [name]), _keys(right, [name])) for name in shared}
    return [name for name, (a, b) in keys.items() if all(a[i] == b[k] for i, k in both)]
