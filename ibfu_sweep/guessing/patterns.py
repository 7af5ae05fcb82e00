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
    observed: Table, simulated: Table | None, named: Sequence[str], inputs: dict, outputs: dict
) -> set[str]:
    """The columns that hold curves. `inputs` and `outputs` gain what the study file needs.

    `named` are the inputs that the user gave.
    """
    tables, taken = [observed, *filter(None, [simulated])], set[str]()
    for before, after in dict.fromkeys(key for table in tables[::-1] for key in _families(table)):
        wide = [curves.positions(table, f"{before}{{t}}{after}") for table in tables]
        name = re.sub(r"([ _.@=(\[-]+[a-z]{1,2})?[ _.@=(\[-]*$", "", before) if before else ""
        points = sorted(max(wide, key=len).values())
        numbered = points == list(range(int(points[0]), int(points[0]) + len(points)))
        long = next((table for table, found in zip(tables, wide, strict=True) if not found), None)
        few = numbered and points[0] in (0, 1) and before and len(points) < _LONG
        if few and not (long and long.has(name)):
            continue  # x1, x2 and x3 are three things
        index = next(iter(named), None) if len(named) == 1 else None
        if long is not None:
            other = simulated if long is observed else observed
            own = [k for k in long.names if not (other and other.has(k)) and k not in outputs]
            if not long.has(name) and (before or long is not observed):
                continue  # such as the parameters p1 to p20
            name = long.column(name).name if name and long.has(name) else own[-1]
            index = _index(long, [k for k in own if k != name], points, named, inputs)
        name, index = name or "y", index or next(iter(inputs), "t")
        options = {"columns": f"{before}{{{index}}}{after}"}
        inputs[index], outputs[name] = {"curve": True}, options
        taken |= {name, index, *(column for found in wide for column in found)}
    return taken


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
