"""Inputs whose values are dates. The model sees days since 1970."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from ..errors import InputError
from .cells import MISSING, marks_failure
from .table import Column

_LIKE_A_DATE = re.compile(
    r"(\d{1,4}([-/.])\w{1,9}\2\d{1,4}|\d\d? [a-z]{3,9},? \d{4}"
    r"|[a-z]{3,9} \d\d?,? \d{4})([ T]\d.*)?",
    re.IGNORECASE,
)
_DAYS = [
    s.join(order)
    for s in "-/."
    for order in (["%Y", "%m", "%d"], ["%d", "%m", "%Y"], ["%m", "%d", "%Y"])
]
_DAYS += [
    f.replace("M", m) for f in ("%d M %Y", "%d-M-%Y", "M %d, %Y", "M %d %Y") for m in ("%b", "%B")
]
_TIMES = ("", " %H:%M", " %H:%M:%S")


def holds_dates(column: Column) -> bool:
    texts = _given(column)
    return 2 * sum(bool(_LIKE_A_DATE.fullmatch(text)) for text in texts) > len(texts)


def in_days(column: Column, name: str, given: str | None) -> Column:
    """`given` is the study's own format for that input."""
    texts, key = _given(column), f"problem.inputs.{name}.date_format"
    tried = {f: _read(texts, f) for f in [None, *([given] if given else _DAYS)]}
    readings = {f: days for f, days in tried.items() if len(days) == len(texts)}
    if not readings:
        best = max(tried.values(), key=len)
        bad = next(text for text in texts if text not in best)
        raise InputError(
            f"{column.origin}, {column.places[column.texts().index(bad)]}: cannot read {bad!r} "
            f'as a date like the others. Write it as 2024-03-31, or give {key}, as in "%d/%m/%y"'
        )
    days, *others = [readings[given]] if given in readings else readings.values()
    for text in (text for other in others for text in texts if other[text] != days[text]):
        formats = " or ".join(f'"{each}"' for each in readings)
        raise InputError(
            f"{column.origin}, {column.places[column.texts().index(text)]}: the day and the month "
            f"in {text!r} could be swapped. Set {key} to {formats}"
        )
    return replace(column, cells=[days.get(text) for text in column.texts()], decimal_comma=False)


def _given(column: Column) -> list[str]:
    distinct = dict.fromkeys(column.texts())
    return [text for text in distinct if text.casefold() not in MISSING and not marks_failure(text)]


def _read(texts: Sequence[str], day: str | None) -> dict[str, float]:
    """Those that have this format. None is ISO 8601."""
    days: dict[str, float] = {}
    for tried, text in enumerate(texts):
        if tried > 20 and not days:
            break
        for time in _TIMES if day else [""]:
            with suppress(ValueError):
                moment = (
                    datetime.strptime(text, day + time) if day else datetime.fromisoformat(text)
                )
                days[text] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86400
    return days
