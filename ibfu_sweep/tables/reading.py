"""One reader for observations, simulations, truth and new inputs."""

import io
import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from . import text_table, workbook
from .joining import join
from .table import Column, Table, loosely, stacked, unit_notes
from .totals import summary_rows

MAX_BYTES = 100_000_000
Source: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame


def read_table(source: Source, role: str, skip: Container[int] = ()) -> Table:
    """From a file, a list of files side by side, or a DataFrame that `role` names.

    `skip` are lines of the first file.
    """
    if isinstance(source, pd.DataFrame):
        return _of_frame(source, f"the {role} DataFrame", skip)
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), skip)
    return join([_read_file(Path(path), () if k else skip) for k, path in enumerate(source)])


def stack(
    parts: Sequence[Mapping[str, object]],
    role: str,
    columns: list[str] | None,
    wanted: Sequence[str] = (),
) -> Table:
    """Files one below another. Each part is a `file`, and the values that hold in all its rows.

    `columns` names every file's columns, if their own headers will not do.
    """
    tables = []
    for part in parts:
        table = read_table(str(part["file"]), role)
        table = table.named(columns) if columns else table.headed_for(wanted if table.parts else ())
        if not table.names:
            key = "observed_columns" if role == "observations" else "simulated_columns"
            raise InputError(f"{table.label} has no header. Name its columns in problem.{key}")
        first, constants = table.columns[0], {k: v for k, v in part.items() if k != "file"}
        added = [replace(first, name=k, cells=[v] * len(table)) for k, v in constants.items()]
        tables.append(replace(table, columns=table.columns + added))
    places = [f"{Path(t.label).name} {place}" for t in tables for place in t.columns[0].places]
    label, merged, clashes = f"the {len(tables)} files of {role}", [], []
    for name in {loosely(name): name for table in tables for name in table.names}.values():
        cells = [t.column(name).cells if t.has(name) else [None] * len(t) for t in tables]
        comma = any(t.column(name).decimal_comma for t in tables if t.has(name))
        own, whole = [t.column(name) for t in tables if t.has(name)], [k for c in cells for k in c]
        merged.append(Column(name, whole, label, places, comma, below=max(c.below for c in own)))
        clashes += unit_notes(name, own)
    remarks, notes = (tuple(s for t in tables for s in getattr(t, k)) for k in ("remarks", "notes"))
    names = _short_names([table.label for table in tables])
    files = tuple(
        name for name, table in zip(names, tables, strict=True) for _ in range(len(table))
    )
    return Table(label, merged, remarks, (*notes, *clashes), files)


def _short_names(paths: list[str]) -> list[str]:
    """The files' stems if those tell them apart, or else their paths from their common folder."""
    stems = [Path(path).stem for path in paths]
    if len(set(map(loosely, stems))) == len(set(paths)):
        return stems
    return [os.path.relpath(path, os.path.commonpath(paths)) for path in paths]


def _without_totals(table: Table) -> Table:
    found = (
        summary_rows([each.texts() for each in table.columns], table.columns[0].decimal_comma)
        if len(table)
        else {}
    )
    if not found:
        return table
    rows = ", ".join(f"{table.columns[0].places[row]} ({why})" for row, why in found.items())
    note = f"{table.label}: left out {rows}, as a summary of the other rows."
    kept = table.with_rows([i for i in range(len(table)) if i not in found])
    return replace(kept, notes=(*table.notes, note))


def _spans(lines: list[int]) -> str:
    runs = [
        [k for _, k in run] for _, run in groupby(enumerate(lines), lambda each: each[1] - each[0])
    ]
    text = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:8])
    return f"{'s' * (len(lines) > 1)} {text}{', ...' * (len(runs) > 8)}"


def _read_file(path: Path, skip: Container[int]) -> Table:
    book, _, sheet = str(path).rpartition("#")
    named_sheet = book.lower().endswith((".xlsx", ".xlsm")) and not path.exists()
    content, unit = _content(Path(book) if named_sheet else path), "line"
    if content.startswith(b"PAR1") and path.suffix.lower() not in {".csv", ".tsv", ".txt"}:
        try:
            file = pq.ParquetFile(io.BytesIO(content))
            text_table.require_few_rows(file.metadata.num_rows, str(path))
            return _of_frame(file.read().to_pandas(), str(path), skip)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path} is a damaged Parquet file: {error}") from error
    if content.startswith(b"PK\x03\x04"):
        found, unit = (
            workbook.split(content, str(path), sheet if named_sheet else None, skip),
            "row",
        )
    else:
        found = text_table.split(content, str(path), skip)
    tables = [_of_cells(each, str(path), unit) for each in found]
    return tables[0] if len(tables) == 1 else stacked(tables, ())


def _of_cells(cells: text_table.Cells, label: str, unit: str) -> Table:
    places = [f"{unit} {line}" for line in cells.lines]
    headers = zip(*cells.headers or [[""] * len(cells.rows[0])], strict=True)
    columns = [
        Column(name, column, label, places, cells.decimal_comma, tuple(aliases), below)
        for (name, *aliases), column, below in zip(
            headers, zip(*cells.rows, strict=True), cells.units, strict=True
        )
    ]
    skipped = [f"{label}: skipped {unit}{_spans(v)}: {k}" for k, v in cells.skipped.items() if v]
    notes = [
        f"{label}: left out the numbers at {unit}{_spans(cells.numeric)}, which are outside the "
        "table. If they belong to it, give them its columns."
    ] * bool(cells.numeric)
    return _without_totals(Table(label, columns, tuple(skipped), tuple(notes)))


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_BYTES
            content = b"" if too_large else file.read(MAX_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if too_large or len(content) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB, which is the limit")
    return content


def _of_frame(frame: pd.DataFrame, label: str, skip: Container[int]) -> Table:
    text_table.require_few_rows(len(frame), label)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise InputError(f"{label} is empty")
    places = [f"row {i}" for i in range(len(frame))]
    columns = [Column(str(k).strip(), cells.tolist(), label, places) for k, cells in frame.items()]
    return _without_totals(
        Table(label, columns).with_rows([i for i in range(len(frame)) if i not in skip])
    )
