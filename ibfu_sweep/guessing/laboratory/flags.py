"""Finding the column that marks run-outs, and which of its marks does."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...engine.linalg import Array
from ...errors import InputError
from ...study.assembly.censoring import FAILED, SURVIVED, side_of, spelling
from ...tables.table import Column

Key = str | dict[str, Any]  # as a study holds it
_FILLER = re.compile(r"^(is|was|has|did|test|specimen) (?!not)|( (flag|y n|yes no|0 1))?\??$")
_OUTCOME = re.compile(r"status|outcome|result|state|end|fate|event|censor(ing|ed)?|cens")
_CENSORING = re.compile(r"censor(ing)?|cens")
_YES, _NO = {"1", "true", "yes", "y", "x", "*"}, {"0", "false", "no", "n", "", "nan"}
_INITIALS = ({"f", "s"}, {"f", "r"}, {"f", "c"})  # failed, and suspended, run-out or censored


def key_for(column: Column, others: Sequence[Array], *, named: bool = False) -> Key | None:
    """The `censored` key, if the column marks run-outs. `others` are the columns of numbers.

    If the user has `named` it, only the sense of its marks is in doubt.
    """
    name, texts = _FILLER.sub("", spelling(column.name)), column.texts()
    written = {spelling(text): text for text in set(texts)}
    marks, outcome = set(written), named or bool(_OUTCOME.fullmatch(name))
    understood = all(side_of(mark) is not None for mark in marks)
    if understood and any(map(SURVIVED.fullmatch, marks)):
        return column.name
    if SURVIVED.fullmatch(name) or _CENSORING.fullmatch(name):
        if understood:
            return column.name
        if marks <= _YES | _NO:
            return _listed(column, "right", [written[mark] for mark in marks & _YES])
    if survived := [written[mark] for mark in marks if SURVIVED.fullmatch(mark)]:
        return _listed(column, "right", survived)  # beside the ways in which the others failed
    failed = marks & _YES if FAILED.fullmatch(name) and marks <= _YES | _NO else set()
    failed |= {"f"} if outcome and marks in _INITIALS else set()
    failed |= set(filter(FAILED.fullmatch, marks)) if named else set()
    if failed and _were_measured(np.isin(list(map(spelling, texts)), list(failed)), others):
        if stopped := marks - failed - {"", "nan"}:
            return _listed(column, "right", [written[mark] for mark in stopped])
        return _listed(column, "none", [written[mark] for mark in failed])
    if (outcome or marks <= _YES | _NO) and (top := _at_a_ceiling(texts, others)) is not None:
        return _listed(column, "right", [top])
    return column.name if named and understood else None


def asked_for(column: Column, mark: str | None, others: Sequence[Array]) -> Key:
    """For --censored COLUMN, or COLUMN=MARK."""
    if mark is not None:
        return _listed(column, "right", mark.split(","))
    if (key := key_for(column, others, named=True)) is None:
        marks = sorted(set(column.texts()))
        raise InputError(
            f"{column.name} holds {', '.join(marks[:6])}. Say which marks a test that was stopped "
            f"early, as in --censored '{column.name}={marks[-1]}'"
        )
    return key


def _listed(column: Column, side: str, marks: list[str]) -> Key:
    return {"column": column.name, side: sorted(mark.strip() for mark in marks)}


def _were_measured(rows: np.ndarray, others: Sequence[Array]) -> bool:
    """Otherwise it is the measurement that failed, and not the specimen."""
    return all(np.isfinite(each[rows]).any() for each in others if np.isfinite(each).any())


def _at_a_ceiling(texts: list[str], others: Sequence[Array]) -> str | None:
    """The one of two marks whose rows, and no others, hold the greatest value of a measurement."""
    if len(marks := sorted(set(texts))) != 2:
        return None
    for mark in marks:
        rows = np.array(texts) == mark
        for values in others:
            top, rest = values[rows], values[~rows]
            varied = len(np.unique(rest)) >= max(5, 0.8 * len(rest))
            if len(top) > 1 and varied and top.min() == top.max() > rest.max():
                return mark
    return None
