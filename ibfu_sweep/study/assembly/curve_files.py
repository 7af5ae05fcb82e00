"""Curves that are in files of their own: one with a column for each, or a file for each."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...tables import per_run
from ...tables.reading import read_table
from ...tables.table import Table
from .curves import Wide, cells_of

_FEW = 2  # files, which are rather an index and its curves
Names = tuple[str, str]  # of the index and of the output


def read(
    source: str | list[str], key: str, rows: Table | None, names: Names, *, observed: bool
) -> Wide:
    """A curve for each of the `rows`."""
    if isinstance(source, str) and per_run.names_many(source):
        files = per_run.numbered(source, key)
        paths, notes = per_run.of_rows(files, rows, key) if rows else ([*files.values()], [])
        return _of_each(paths, key, names, observed, notes)
    listed = isinstance(source, list) and rows is not None and len(source) == len(rows) > _FEW
    if listed and {len(read_table(each, key).columns) > 1 for each in source[:2]} == {True}:
        return _of_each([Path(each) for each in source], key, names, observed, [])
    return _of_columns(read_table(source, key), key, rows, observed)


def _of_columns(table: Table, key: str, rows: Table | None, observed: bool) -> Wide:
    index, *curves = (replace(each, name=each.name or "?") for each in table.columns)
    if not curves or (rows and len(curves) != len(rows)):
        wanted = f"each of the {len(rows)} rows of {rows.label}" if rows else "each curve"
        raise InputError(
            f"{table.label} has {len(curves) + 1} columns, but {key} needs the index and then a "
            f"column for {wanted}. If the index is in a file of its own, list that file first"
        )
    grid, (values, sides) = index.numbers(), cells_of(curves, observed)
    kept = np.isfinite(grid)
    notes = table.note_of_rows_not_in(np.flatnonzero(kept))
    return Wide(grid[kept], values[:, kept], sides[:, kept], tuple(notes))


def _of_each(
    paths: Sequence[Path | None], key: str, names: Names, observed: bool, notes: list[str]
) -> Wide:
    """A file that cannot be read is a run that failed, unless none can."""
    curves, faults = dict[int, Wide](), []
    for row, path in enumerate(paths):
        try:
            curves |= {row: _of_one(path, key, names, observed)} if path else {}
        except InputError as error:
            faults.append(str(error))
    if 2 * len(curves) <= len(faults) or not curves:
        raise InputError(f"{key}: {faults[0] if faults else 'no file belongs to any row'}")
    shape = len(paths), max(len(each.grid) for each in curves.values())
    whole = Wide(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, dtype=int))
    for row, curve in curves.items():
        for into, values in zip(whole[:3], curve[:3], strict=True):
            into[row, : len(curve.grid)] = values
    said = [*(f"{key}: left out a run, since {each}." for each in faults)]
    said += [note for each in curves.values() for note in each.notes]
    more = [f"{key}: {len(said) - 5} more such notes are not shown."] * (len(said) > 5)
    return whole._replace(notes=(*notes, *said[:5], *more))


def _of_one(path: Path, key: str, names: Names, observed: bool) -> Wide:
    table = read_table(path, key).headed_for(names)
    by_name = all(map(table.has, names)) or len(table.columns) != len(names)
    if by_name and not table.names:
        raise InputError(f"{path} has no header, so it must hold just {' and '.join(names)}")
    if not by_name and (table.has(names[1]) or table.has(names[0])):  # one name fixes the other
        swapped = table.names[0] == names[1] or table.names[1] == names[0]
        table = replace(table, columns=table.columns[:: -1 if swapped else 1])
    index, output = map(table.column, names) if by_name else table.columns
    grid, ((values,), (sides,)) = index.numbers(), cells_of([output], observed)
    notes = table.note_of_rows_not_in(np.flatnonzero(np.isfinite(grid + values)))
    return Wide(grid, values, sides, tuple(notes))
