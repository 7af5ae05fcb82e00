"""Inputs whose values are names, such as an alloy's."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..errors import InputError, suggest
from .cells import MISSING, number
from .table import Column, Table, loosely

MAX_LEVELS = 50
# These mark a missing value, unless they are among the levels. "none" may well be a level.
_MISSING = MISSING - {"none", "null"}
_TIME = re.compile(r"\d+:\d\d(:[\d.]+)?")


def levels_in(columns: Sequence[Column]) -> tuple[str, ...]:
    """In alphabetical order. Spellings that differ in letter case or spaces are one level."""
    spellings = {_key(text): text for each in columns[::-1] for text in each.texts()[::-1]}
    levels = tuple(spellings[key] for key in sorted(spellings) if key not in _MISSING)
    if levels and all(_TIME.fullmatch(level) for level in levels):
        raise InputError(
            f"{columns[0].origin}: column {columns[0].name!r} holds times of day, such as "
            f"{levels[0]!r}, and a category would lose their order. Convert them to numbers, or "
            "list them as that input's levels"
        )
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"{columns[0].origin}: column {columns[0].name!r} holds {len(levels)} different texts, "
            f"such as {levels[0]!r}. A category may have {MAX_LEVELS} levels"
        )
    return levels


def distinct(name: str, levels: Sequence[object]) -> tuple[str, ...]:
    """Those that a study lists, as text."""
    texts = tuple(str(level).strip() for level in levels)
    if len({_key(text) for text in texts}) < len(texts) or not all(texts):
        raise InputError(f"problem.inputs.{name}.levels must be distinct, and not empty")
    return texts


def coded(table: Table, levels: Mapping[str, Sequence[str]]) -> Table:
    """With each of these columns holding its levels' positions."""
    for name, known in levels.items():
        column, positions = table.column(name), {_key(text): k for k, text in enumerate(known)}
        for text, place in zip(column.texts(), column.places, strict=True):
            if _key(text) not in positions and _key(text) not in _MISSING:
                raise InputError(
                    f"{column.origin}, {place}: {text!r} is not a level of {name}. "
                    f"{suggest(text, known)}"
                )
        table = table.with_column(
            column, replace(column, cells=[positions.get(_key(text)) for text in column.texts()])
        )
    return table


def _key(text: str) -> str:
    """1, 1.0 and 1e0 are one level."""
    value = number(text, decimal_comma=False)
    return loosely(text) if value is None or value != value else repr(value)
