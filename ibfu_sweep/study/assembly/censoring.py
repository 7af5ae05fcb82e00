"""Observed values that are only limits: run-outs, and readings beyond an instrument's range.

A value's side is 1 if the truth lies above it, -1 if below it, and 0 if it was measured.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...engine.linalg import Array, Indices
from ...errors import InputError
from ...tables.cells import MISSING, limit, names_a_limit, number
from ...tables.table import Column, Table, loosely
from ..problem import Observations
from ..schema import CensoredSection
from ..variables import Output

SURVIVED = re.compile(
    r"run ?outs?|r ?o|suspen(ded|sion)|surviv(ed|or|al)|(right )?censored|stopped|interrupted"
    r"|un(broken|failed)|intact|(no|not|did not) (fail(ed|ure)?|break|broken|fractured?)|dnf"
)
FAILED = re.compile(
    r"fail(ed|ures?)?|broken?|fractured?|ruptured?|cracked|burst|(un|not )censored|event|exact"
)
_LEAST_PILE = 4
_SIDES = {
    **dict.fromkeys(["right", "true", "yes", "y", "1", ">"], 1),
    **dict.fromkeys(["left", "left censored", "<"], -1),
    **dict.fromkeys(["false", "no", "n", "0", "", *MISSING], 0),
}


def spelling(mark: object) -> str:
    """Alike for 1 and 1.0, and for Run-out and run_out."""
    text = str(mark).strip()
    value = number(text, decimal_comma=True)
    if value is not None and np.isfinite(value):
        return f"{value:g}"
    return loosely(text if text.casefold() in MISSING else re.sub(r"[-_/]", " ", text))


def side_of(mark: str) -> int | None:
    """What a cell of a `censored` column says. None if it is not understood."""
    if SURVIVED.fullmatch(word := spelling(mark)):
        return 1
    return 0 if FAILED.fullmatch(word) else _SIDES.get(word)


def without_signs(column: Column) -> tuple[Column, Indices]:
    """With 5e5 in place of >5e5, and each cell's side."""
    cells, sides = list(column.cells), np.zeros(len(column.cells), dtype=int)
    for i, text in enumerate(column.texts()):
        if found := limit(text, column.decimal_comma):
            sides[i], cells[i] = found
    return replace(column, cells=cells), sides


def measured(column: Column) -> tuple[Array, Indices]:
    """An observed output's numbers, and their sides."""
    for text, place in zip(column.texts(), column.places, strict=True):
        if side := names_a_limit(text):
            raise InputError(
                f"{column.origin}, {place}: {text!r} in column {column.name!r} says that the value "
                f"lies {'above' if side > 0 else 'below'} a limit, but not what the limit is. "
                f"Write the limit in its place, as in {'>5e5' if side > 0 else '<0.3'}. Leaving "
                "such rows out would bias the fit. Only if nothing was measured there, list the "
                "word in problem.observed_missing"
            )
    plain, sides = without_signs(column)
    return plain.numbers(), sides


def marked_sides(table: Table, key: str | CensoredSection) -> tuple[Indices, list[str]]:
    """Each row's side by the column that a `censored` key names, and any doubts about it."""
    if isinstance(key, CensoredSection):
        return _by_listed_marks(table.column(key.column), key)
    column = table.column(key)
    sides = {text: side_of(text) for text in set(column.texts())}
    for text, place in zip(column.texts(), column.places, strict=True):
        if sides[text] is None:
            raise InputError(
                f"{column.origin}, {place}: {text!r} in column {key!r} is not right, left or none. "
                "To use marks of your own, say which mean what, as in censored = "
                f'{{ column = "{key}", right = ["{text}"] }}'
            )
    right = sorted(text for text, side in sides.items() if side == 1)
    doubtful = FAILED.fullmatch(spelling(key)) and right and not SURVIVED.match(spelling(right[0]))
    notes = [
        f"{key} = {mark} is taken for a test that was stopped early. If it marks one that ran to "
        f'its end, write censored = {{ column = "{key}", none = ["{mark}"] }}.'
        for mark in (right[:1] if doubtful else [])
    ]
    return np.array([sides[text] for text in column.texts()]), notes


def _by_listed_marks(column: Column, key: CensoredSection) -> tuple[Indices, list[str]]:
    """Marks that are not listed mean none, or right if only those that mean none are listed."""
    lists = {1: key.right, -1: key.left, 0: key.none}
    listed: dict[str, int] = {}
    for side, marks in lists.items():
        for mark in marks:
            if listed.setdefault(spelling(mark), side) != side:
                raise InputError(f"censored gives two meanings to {mark!r} in {key.column!r}")
    words = [spelling(text) for text in column.texts()]
    rest = 0 if key.right or key.left else 1
    notes = [
        f"No row of {column.origin} has {key.column} = {mark}, which `censored` lists. "
        f"That column holds {', '.join(sorted(set(column.texts()))[:8])}."
        for marks in lists.values()
        for mark in marks
        if spelling(mark) not in words
    ]
    return np.array([listed.get(word, rest) for word in words]), notes


def combined(table: Table, of_cells: Indices, of_rows: Indices, rows: Indices) -> Indices:
    """A cell's own sign holds where its row has no mark."""
    if (clash := of_cells * of_rows < 0).any():
        raise InputError(
            f"{table.label}, {table.places_of(rows[clash])}: the sign in the cell and the "
            "`censored` column put the value on opposite sides of its limit"
        )
    return np.where(of_cells, of_cells, of_rows)


def piles(y: Array) -> dict[str, float]:
    """The "floor" and the "ceiling", where more values are equal than rounding would make so."""
    distinct, counts = np.unique(y, return_counts=True)
    ends = {"floor": 0, "ceiling": -1} if len(distinct) > 4 else {}
    least = max(_LEAST_PILE, 3 * counts[1:-1].max(initial=0))
    return {kind: float(distinct[end]) for kind, end in ends.items() if counts[end] >= least}


def notes_on_pile(
    table: Table, name: str, x: Array, y: Array, rows: Indices, sides: Indices
) -> list[str]:
    """Of a floor or a ceiling of equal values, which may be limits that were written as values."""
    x, y, rows = np.nan_to_num(x[sides == 0]), y[sides == 0], rows[sides == 0]
    notes = []
    for kind, value in piles(y).items():
        piled, sign = y == value, "<" if kind == "floor" else ">"
        # Every curve may start from one value.
        at_start = ((x[piled] == x.min(0)).all(0) & (np.ptp(x, axis=0) > 0)).any()
        at_start &= value in (0, 1, 100) or (x[piled] == 0).all(0).any()
        apart = np.abs(y[~piled] - value).min() > np.ptp(y[~piled])
        missing = f" If they mark missing values, set problem.observed_missing = [{value!r}]."
        if not at_start:
            example = f"{sign}{value:g}" if value else f"{sign}0.3"
            notes.append(
                f"{table.label}: {name} has a {kind} of {piled.sum()} values that are all "
                f"{value:g} ({table.places_of(rows[piled])}). If they stand for a limit "
                f"of the instrument or of the test, write that limit, as in {example}, or name a "
                f"column that marks them in problem.censored.{missing * bool(apart)}"
            )
    return notes


def notes_on_limits(observed: Observations, outputs: Sequence[Output]) -> list[str]:
    """Of outputs that were never measured. It refuses data that would bound nothing."""
    if observed.censored is None:
        return []
    if not np.ptp(observed.censored) and not any(each.known_noise for each in outputs):
        raise InputError(
            f"every observed value is only {'a lower' if observed.censored[0] > 0 else 'an upper'} "
            "limit, so neither the parameters nor the noise can be estimated. Check the sense of "
            "the marks: a censored test is one that did not reach its end. If they are right, "
            "give noise_sd"
        )
    return [
        f"Every value of {each.name} is censored. They only bound it, so what is said of it rests "
        "largely on the priors."
        for j, each in enumerate(outputs)
        if observed.censored[observed.output == j].all()
    ]
