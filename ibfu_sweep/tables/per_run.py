"""A file for each run, found in a folder or by a pattern, and matched by the number in its path."""

import os
import re
from collections import defaultdict
from pathlib import Path

from ..errors import InputError
from .cells import number
from .joining import LABEL, NAME
from .table import Table, loosely

_DIGITS = re.compile(r"\d+")


def names_many(source: object) -> bool:
    if not isinstance(source, str):
        return False
    return Path(source).is_dir() or (not Path(source).exists() and bool(re.search(r"[*?]", source)))


def numbered(source: str, key: str) -> dict[int, Path]:
    """In ascending order."""
    path, kinds = Path(source), defaultdict(list)
    found = path.rglob("*") if path.is_dir() else Path(path.anchor).glob(source[len(path.anchor) :])
    files = sorted(each for each in found if each.is_file() and not each.name.startswith("."))
    base = os.path.commonpath([each.parent for each in files] or [path])
    for each in files:
        if _DIGITS.search(name := os.path.relpath(each, base)):
            kinds[_DIGITS.sub("*", name)].append((each, list(map(int, _DIGITS.findall(name)))))
    if not kinds:
        raise InputError(f"{key}: {source} has no files with a run's number in their paths")
    usual, *others = sorted(kinds, key=lambda kind: -len(kinds[kind]))
    if rivals := [kind for kind in others if 2 * len(kinds[kind]) >= len(kinds[usual])]:
        raise InputError(
            f"{key}: {source} has several kinds of file: {', '.join([usual, *rivals])}. "
            f"Choose one with a pattern, as in '{os.path.join(base, usual)}'"  # noqa: PTH118
        )
    paths, numbers = zip(*kinds[usual], strict=True)
    telling = {each for each in zip(*numbers, strict=True) if len(set(each)) == len(paths)}
    if len(telling) != 1:
        raise InputError(
            f"{key}: {'no' if not telling else 'more than one'} number in the paths {usual} tells "
            "the runs apart. Rename the files, or list them in the order of the table's rows"
        )
    return dict(sorted(zip(telling.pop(), paths, strict=True)))


def of_rows(files: dict[int, Path], table: Table, key: str) -> tuple[list[Path | None], list[str]]:
    """Each row's file, and notes of those that lack the other."""
    numbers = _labels(table, files) or _positions(table, files, key)
    lacking = [
        f"run {run} at {place}"
        for run, place in zip(numbers, table.columns[0].places, strict=True)
        if run not in files
    ]
    spare = [files[run].name for run in sorted(files.keys() - set(numbers))]
    notes = [f"{key}: no file for {_some(lacking)} of {table.label}."] * bool(lacking)
    notes += [f"{key}: left out {_some(spare)}, with no row in {table.label}."] * bool(spare)
    return [files.get(run) for run in numbers], notes


def _labels(table: Table, files: dict[int, Path]) -> list[int]:
    """Those of a column such as `run`, if the table has one that numbers the files."""
    for column in table.columns:
        name = loosely(column.name)
        if table.names and (LABEL.fullmatch(name) or NAME.fullmatch(name)) and "seed" not in name:
            found = [_number_in(text) for text in column.texts()]
            distinct = {each for each in found if each is not None}
            if len(distinct) == len(table) and 2 * len(distinct & files.keys()) >= len(files):
                shifted = {each + 1 for each in distinct} == files.keys()
                if (name and not name.startswith("unnamed")) or not shifted:  # pandas counts from 0
                    return [each for each in found if each is not None]
    return []


def _number_in(text: str) -> int | None:
    if (value := number(text, False)) is not None:
        return int(value) if value.is_integer() else None
    return int(found[-1]) if (found := _DIGITS.findall(text)) else None


def _positions(table: Table, files: dict[int, Path], key: str) -> list[int]:
    """Counted from wherever the files leave no doubt that they are."""
    low, high, rows = min(files), max(files), len(table)
    starts = (
        [low] if high - low + 1 == rows else [k for k in (0, 1) if k <= low and high < k + rows]
    )
    if len(starts) != 1 or any("as the study asks" in each for each in table.remarks):
        raise InputError(
            f"{key} has {len(files)} files, numbered from {low} to {high}, and {table.label} has "
            f"{rows} rows, so it is unclear which is whose. Add a column `run` with their numbers"
        )
    return list(range(starts[0], starts[0] + rows))


def _some(names: list[str]) -> str:
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
