"""Recognising a column for each point of a curve, by names such as y_0.25, y_0.5 and y_1."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ..errors import InputError
from ..study.assembly import curves
from ..tables.table import Table, loosely

_NUMBERED = re.compile(r"(.*?)([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)(\D*)", re.IGNORECASE)
_LEAST_POINTS = 3
_LONG = 13  # from so many columns, even 1, 2, 3 and so on are taken for points


def curve_columns(
    observed: Table,
    simulated: Table | None,
    named: tuple[Sequence[str], Sequence[str] | None],
    inputs: dict,
    outputs: dict,
) -> set[str]:
    """The columns that hold curves. `inputs` and `outputs` gain what the study file needs.

    `named` are the inputs and the outputs that the user gave, whose word holds.
    """
    tables, taken = [observed, *filter(None, [simulated])], set[str]()
    for before, after in dict.fromkeys(key for table in tables[::-1] for key in _families(table)):
        wide = [curves.positions(table, f"{before}{{t}}{after}") for table in tables]
        members = {column for found in wide for column in found}
        if set(map(loosely, members)) & set(map(loosely, [*named[0], *(named[1] or ())])):
            continue
        long = next((table for table, found in zip(tables, wide, strict=True) if not found), None)
        points = sorted(max(wide, key=len).values())
        other = simulated if long is observed else observed
        own = [k for k in long.names if not (other and other.has(k))] if long else []
        own = [name for name in own if name not in outputs]
        if not (name := _output(before, points, long, long is observed, own)):
            continue
        if named[1] is not None and loosely(name) not in map(loosely, named[1]):
            new = [k for k in named[1] if k not in outputs and not any(t.has(k) for t in tables)]
            if before or len(new) != 1:
                continue
            name = new[0]  # for columns that are headed by bare numbers
        index = named[0][0] if len(named[0]) == 1 else next(iter(inputs), "t")
        if long is not None:
            index = _index(long, [k for k in own if k != name], points, named[0], inputs)
        inputs[index], outputs[name] = {"curve": True}, {"columns": f"{before}{{{index}}}{after}"}
        taken |= {name, index, *members}
    return taken


def spare_channels(table: Table) -> list[str]:
    """Numbered columns of which none varies, as an instrument leaves those that it does not use."""
    families = (curves.positions(table, f"{a}{{t}}{b}") for a, b in _families(table) if a)
    return [
        name
        for names in families
        if len(table) > 1 and all(len(set(table.column(k).texts())) == 1 for k in names)
        for name in names
    ]


def _output(
    before: str, points: list[float], long: Table | None, long_is_observed: bool, own: list[str]
) -> str | None:
    """Its name, if those columns are a curve. `own` are those that only the `long` table has."""
    name = re.sub(r"([ _.@=(\[-]+[a-z]{1,2})?[ _.@=(\[-]*$", "", before)
    numbered = points == list(range(int(points[0]), int(points[0]) + len(points)))
    if long and name and long.has(name):
        return long.column(name).name
    if numbered and points[0] in (0, 1) and before and len(points) < _LONG:
        return None  # x1, x2 and x3 are three things
    if long is None:
        return name or "y"
    return own[-1] if long_is_observed and not before else None  # or the parameters p1 to p20


def _families(table: Table) -> list[tuple[str, str]]:
    """What stands before and after the number, in names that differ only in that."""
    found = defaultdict(set)
    for name in table.names:
        if match := _NUMBERED.fullmatch(name):
            found[match[1], match[3]].add(float(match[2]))
    return [key for key, points in found.items() if len(points) >= _LEAST_POINTS]


def _index(
    long: Table, own: list[str], points: list[float], named: Sequence[str], known: dict
) -> str:
    """The long table's column whose values lie among the other table's points."""

    def fits(name: str) -> bool:
        if long.column(name).is_category():
            return False
        values = long.column(name).numbers()
        return bool(((values >= points[0]) & (values <= points[-1])).mean() >= 0.5)

    chosen = [k for k in own if loosely(k) in map(loosely, [*named, *known])]
    candidates = chosen or (own if len(own) == 1 else list(filter(fits, own)))
    if len(candidates) != 1:
        raise InputError(
            f"one table has a column for each point of a curve. Which column of {long.label} "
            f"says where on the curve a row is? Name it in --inputs: one of {', '.join(own)}"
        )
    return candidates[0]
