"""What a run wrote: bare numbers, `value name` lines, JSON, or a table whose rows are a curve."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggest
from ..study.assembly import curves
from ..tables import cells
from ..tables.reading import MAX_BYTES, read_table
from ..tables.table import Table, loosely

Columns = dict[str, list[float]]
_MOST_TEXT = 10_000_000  # bytes that are tried as anything but a table


class Unreadable(ValueError):
    """The results lack what the study asks for."""


class Failed(ValueError):
    """The results say that the run failed."""


@dataclass(frozen=True)
class Expected:
    outputs: tuple[str, ...]
    indices: tuple[str, ...]  # of curves
    patterns: Mapping[str, str]  # of the outputs that may have a name for each point
    positive: tuple[str, ...]  # the outputs whose logs are taken


def read_results(path: Path, expected: Expected) -> Columns:
    """Each index and each output, in rows. An output that is no curve has a row of its own."""
    if not path.is_file() or not path.stat().st_size:
        raise Failed(f"it wrote {'nothing in' if path.is_file() else 'no'} {path.name}")
    with path.open("rb") as file:
        content = file.read(MAX_BYTES)
    text = content.decode("utf-8-sig", errors="replace").strip()
    if re.match(r"(?i)fail", text) and not loosely(text).startswith(_names(expected)):
        raise Failed(f"{path.name} says: {text.splitlines()[0][:200]}")
    try:
        found = _parse(text, expected) if len(content) < _MOST_TEXT else None
        if not found:
            table = read_table(path, "results").headed_for(expected.indices + expected.outputs)
            found = _of_table(table, expected)
        return _in_rows(found, expected)
    except InputError as error:
        raise Unreadable(str(error).replace(str(path), path.name)) from None
    except Unreadable as error:
        raise Unreadable(f"{path.name} {error}") from None


def _names(expected: Expected) -> tuple[str, ...]:
    return tuple(map(loosely, expected.outputs + expected.indices))


def _parse(text: str, expected: Expected) -> dict[str, Any] | None:
    if text[:1] in ("{", "["):
        try:
            content = json.loads(re.sub(r"(?<![\w\"])(-?)nan\b", "NaN", text))
        except ValueError as error:
            raise Unreadable(f"is not valid JSON: {error}") from None
        if isinstance(content, dict):
            return content or {"": None}
        if content and all(isinstance(each, dict) for each in content):
            return {name: [each.get(name) for each in content] for name in content[0]}
        return _by_position(content, expected)
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    words = [_number(word) for line in lines for word in re.split(r"[\s,;]+", line) if word]
    if None not in words:
        return None if expected.indices and len(lines) > 1 else _by_position(words, expected)
    # A program that prints its results prints other lines too. The last value of a name counts.
    pairs = dict(filter(None, map(_pair, lines)))
    wanted = [name for name in expected.outputs if name not in expected.patterns]
    named = any(loosely(name) in map(loosely, pairs) for name in wanted)
    return pairs if named or len(pairs) == len(lines) else None


def _number(word: str) -> float | None:
    """Fortran prints stars for a value that overflows its field."""
    return np.nan if set(word) == {"*"} else cells.number(word, decimal_comma=False)


def _pair(line: str) -> tuple[str, float] | None:
    if (first := re.fullmatch(r"(\S+)\s+(.+)", line)) and (value := _number(first[1])) is not None:
        return (first[2], value) if _number(first[2]) is None else None
    last = re.fullmatch(r"(.+?)(?:\s*[=:]\s*|\s+)(\S+)", line)
    return (last[1], value) if last and (value := _number(last[2])) is not None else None


def _by_position(values: list[Any], expected: Expected) -> dict[str, Any]:
    if len(values) != len(expected.outputs):
        raise Unreadable(
            f"has {len(values)} numbers, and not one for each of {', '.join(expected.outputs)}"
        )
    return dict(zip(expected.outputs, values, strict=True))


def _of_table(table: Table, expected: Expected) -> dict[str, Any]:
    names = expected.indices + expected.outputs
    if not table.names and len(table.columns) != len(names):
        raise Unreadable(f"has {len(table.columns)} columns, and not {', '.join(names)}")
    table = table if table.names else table.named(names)
    return {
        column.name: None if column.is_text() else column.numbers().tolist()
        for column in table.columns
    }


def _in_rows(found: dict[str, Any], expected: Expected) -> Columns:
    by_key, parts = {loosely(str(name)): value for name, value in found.items()}, []
    for name in expected.outputs:
        if (pattern := expected.patterns.get(name)) and (at := curves.positions_in(found, pattern)):
            index = {curves.index_in(pattern, name): list(at.values())}
            values = np.concatenate([_numbers(key, found[key]) for key in at])
        elif loosely(name) in by_key:
            values = _numbers(name, by_key[loosely(name)])
            given = {
                k: _numbers(k, by_key[loosely(k)]) for k in expected.indices if loosely(k) in by_key
            }
            index = {k: v.tolist() for k, v in given.items() if len(v) == len(values) > 1}
        else:
            raise Unreadable(f"has no {name!r}. {suggest(name, map(str, found))}")
        if len(values) != max(map(len, index.values()), default=1):
            what = f"as many of {' or '.join(expected.indices)}" if expected.indices else "curve"
            raise Unreadable(f"has {len(values)} values of {name}, but the study finds no {what}")
        if name in expected.positive and values.min() <= 0:
            raise Failed(f"it gave {name} = {values.min():g}, whose log the study takes")
        parts.append(pd.DataFrame({**index, name: values}))
    if expected.indices and not any(len(part) > 1 for part in parts):
        raise Unreadable(f"has no curve along {' or '.join(expected.indices)}")
    together: dict[bytes, pd.DataFrame] = {}
    for part in parts:  # outputs on one grid share their rows
        key = repr(list(part)[:-1]).encode() + part.iloc[:, :-1].to_numpy().tobytes()
        together[key] = together.get(key, part).assign(**{part.columns[-1]: part.iloc[:, -1]})
    table = pd.concat(together.values()).reindex(columns=expected.indices + expected.outputs)
    return {name: column.tolist() for name, column in table.items()}


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        values = np.array(value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise Unreadable(f"has {str(value)[:40]!r} for {name}, which is not a number") from None
    if not np.isfinite(values).all():
        raise Failed(
            f"it gave {name} = {str(values[~np.isfinite(values)][0]).replace('nan', 'NaN')}"
        )
    return values
