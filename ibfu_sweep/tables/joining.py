"""Joining tables side by side, by their labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

from ..errors import InputError
from .cells import number
from .table import Table, loosely

LABEL = re.compile(r"(.*[ _.])?(id|index|idx|row|run|case|no|rep|replicate|seed)|unnamed: \d+|#|")
# These are labels where no two rows share one. Otherwise they may be inputs.
NAME = re.compile(r"(.*[ _.])?(name|label|key|real|reali[sz]ation|member|job|sample|specimen|sim)")
_MANY = 10  # files
Texts = Mapping[str, Sequence[str]]  # a table's columns, by their loose names


def join(tables: Sequence[Table]) -> Table:
    """Side by side: by the labels that they share, or else in order."""
    names = [loosely(name) for table in tables for name in table.names]
    unlabelled = not any(LABEL.fullmatch(name) or NAME.fullmatch(name) for name in names)
    apart = unlabelled and len(set(names)) == len(names) and len(set(map(len, tables))) == 1
    if len(tables) > _MANY and apart:  # in one step, since each pair costs as much as all so far
        columns, remarks, notes = (
            [each for table in tables for each in getattr(table, part)]
            for part in ("columns", "remarks", "notes")
        )
        label = f"{tables[0].label} and {len(tables) - 1} more files"
        return Table(label, columns, tuple(remarks), tuple(notes))
    return reduce(_joined, tables)


def _joined(left: Table, right: Table) -> Table:
    both = Table(
        f"{left.label} + {right.label}", [], left.remarks + right.remarks, left.notes + right.notes
    )
    texts = [{loosely(c.name): c.texts() for c in each.columns[::-1]} for each in (left, right)]
    ours, theirs = (dict(reversed(each.items())) for each in texts)
    found = left.names and right.names and _matches(ours, theirs, (left.label, right.label))
    if not found:
        if len(left) != len(right):
            raise InputError(
                "files that share no label are joined row by row, and must have as many rows "
                f"each: {left.label} has {len(left)}, {right.label} has {len(right)}"
            )
        return replace(both, columns=left.columns + right.columns)
    shared, pairs = found
    lines = [each.columns[0].places for each in (left, right)]
    places = [
        f"{Path(right.label).name} {lines[1][k]}" if i is None else lines[0][i] for i, k in pairs
    ]
    for side, table in enumerate([left, right]):
        rows = [pair[side] for pair in pairs]
        for column in (c for c in table.columns if not side or loosely(c.name) not in shared):
            cells = [None if row is None else column.cells[row] for row in rows]
            own = [
                where if row is None else column.places[row]
                for row, where in zip(rows, places, strict=True)
            ]
            both.columns.append(replace(column, cells=cells, places=own))
    remark = f"{both.label}: joined by {', '.join(filter(None, shared)) or 'their first columns'}"
    return replace(both, remarks=(*both.remarks, remark))


def _matches(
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
