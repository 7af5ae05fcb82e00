"""One reader for observations, simulations, truth and new inputs."""

import io
import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..engine.linalg import Array, Indices
from ..errors import InputError, suggest
from . import joining, text_table, workbook
from .cells import marks_failure, number
from .totals import summary_rows

MAX_BYTES = 100_000_000
Source: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame


def loosely(name: str) -> str:
    """Without its letter case and stray spaces."""
    return " ".join(name.casefold().split())


@dataclass(frozen=True)
class Column:
    name: str  # empty in a file with no header
    cells: Sequence[object]
    origin: str  # the file, for messages
    places: Sequence[str]  # of each cell, such as "line 3"
    decimal_comma: bool = False
    aliases: tuple[str, ...] = ()  # its names in the other lines that could be the header

    def numbers(self) -> Array:
        """With NaN for a missing value."""
        values = np.empty(len(self.cells))
        for i, text in enumerate(self.texts()):
            value = number(text, self.decimal_comma)
            if value is None and not marks_failure(text):
                raise InputError(
                    f"{self.origin}, {self.places[i]}: {text!r} in column {self.name!r} is not a "
                    "number. If it marks a missing value, list it in problem.observed_missing or "
                    "problem.simulated_missing"
                )
            values[i] = np.nan if value is None else value
        if self.decimal_comma:
            self._refuse_thousands()
        return values

    def is_text(self) -> bool:
        """Whether most of its cells are not numbers."""
        texts = [text for text in self.texts() if text]
        words = [text for text in texts if number(text, self.decimal_comma) is None]
        marks = sum(map(marks_failure, words)) * (len(words) < len(texts))
        return 2 * (len(words) - marks) > len(texts) - marks

    def is_category(self) -> bool:
        """Whether it holds text. That includes a column that is mostly "none"."""
        values = [number(text, self.decimal_comma) for text in set(self.texts())]
        has_numbers = any(value is not None and np.isfinite(value) for value in values)
        return self.is_text() or (None in values and not has_numbers)

    def starts_with_text(self) -> bool:
        """Whether its first cell looks like a heading above numbers."""
        first, rest = (replace(self, cells=cells) for cells in (self.cells[:1], self.cells[1:]))
        return first.is_text() and not rest.is_text()

    def texts(self) -> list[str]:
        return ["" if cell is None or cell is pd.NA else str(cell).strip() for cell in self.cells]

    def _refuse_thousands(self) -> None:
        texts = ["" if marks_failure(text) else text for text in self.texts()]
        commas = [i for i, text in enumerate(texts) if "," in text]
        grouped = all(
            len(texts[i].split(",")[1]) == 3 and not texts[i].lstrip("+-").startswith("0")
            for i in commas
        )
        whole = any(text.isdigit() and len(text) == 3 for text in texts)
        if commas and (any("." in text for text in texts) or (grouped and whole)):
            raise InputError(
                f"{self.origin}, {self.places[commas[0]]}: the comma in {texts[commas[0]]!r} may "
                "mark decimals or thousands. Write the column with decimal points alone"
            )


@dataclass(frozen=True)
class Table:
    label: str
    columns: list[Column]
    remarks: tuple[str, ...] = ()  # on how it was read
    notes: tuple[str, ...] = ()  # those that the user must see

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns if column.name]

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def has(self, name: str) -> bool:
        return loosely(name) in map(loosely, self.names)

    def with_column(self, old: Column, new: Column) -> "Table":
        return replace(self, columns=[new if each is old else each for each in self.columns])

    def with_rows(self, rows: Sequence[int]) -> "Table":
        places = [self.columns[0].places[i] for i in rows]
        columns = [
            replace(c, cells=[c.cells[i] for i in rows], places=places) for c in self.columns
        ]
        return replace(self, columns=columns)

    def headed_for(self, wanted: Sequence[str]) -> "Table":
        """With the header that has the most of those names, where several lines could be it."""
        table, keys = self, set(map(loosely, wanted))
        for origin in {column.origin for column in self.columns}:
            own = [column for column in self.columns if column.origin == origin and column.aliases]
            headers = list(zip(*((column.name, *column.aliases) for column in own), strict=False))
            best = max(headers, key=lambda names: len(keys & set(map(loosely, names))), default=())
            for column, name in zip(own, best, strict=True):
                table = table.with_column(column, replace(column, name=name))
        return table

    def places_of(self, rows: Sequence[int] | Indices) -> str:
        places = [self.columns[0].places[i] for i in dict.fromkeys(rows)]
        return ", ".join(places[:20]) + (", ..." if len(places) > 20 else "")

    def with_first_row_as_header(self) -> "Table":
        if len(self) < 2:
            raise InputError(f"{self.label} has a header, and no rows below it")
        columns = [
            replace(each, name=each.texts()[0], cells=each.cells[1:], places=each.places[1:])
            for each in self.columns
        ]
        return replace(self, columns=columns)

    def named(self, names: Sequence[str]) -> "Table":
        """The same columns, renamed in order."""
        if len(names) != len(self.columns):
            raise InputError(
                f"{self.label} is read by position, as {', '.join(names)}, "
                f"but it has {len(self.columns)} columns. Give it a header, or name them all in "
                "problem.observed_columns or problem.simulated_columns"
            )
        pairs = zip(self.columns, names, strict=True)
        return replace(self, columns=[replace(c, name=name, aliases=()) for c, name in pairs])

    def column(self, name: str) -> Column:
        found = [column for column in self.columns if column.name == name] or [
            column for column in self.columns if loosely(column.name) == loosely(name)
        ]
        if not found:
            raise InputError(f"{self.label} has no column {name!r}. {suggest(name, self.names)}")
        if len(found) > 1:
            raise InputError(f"{self.label} has {len(found)} columns called {name!r}")
        return found[0]

    def numbers(self, names: Sequence[str]) -> Array:
        """(rows, names). A table with no header must hold just these columns, in this order."""
        table = self if self.names or not names else self.named(names)
        columns = [table.column(name).numbers() for name in names]
        return np.column_stack(columns) if names else np.empty((len(self), 0))

    def complete_rows(self, names: Sequence[str]) -> tuple[Array, Indices, list[str]]:
        """The rows in which all of `names` are finite, their positions, and a note of the rest."""
        values = self.numbers(names)
        finite = np.isfinite(values).all(1)
        if not finite.any():
            raise InputError(f"{self.label} has no row with a value in each of {', '.join(names)}")
        kept = np.flatnonzero(finite)
        return values[kept], kept, self.note_of_rows_not_in(kept)

    def note_of_rows_not_in(self, kept: Indices) -> list[str]:
        dropped = np.setdiff1d(range(len(self)), kept)
        return [*self.notes] + [
            f"{self.label}: left out {len(dropped)} of {len(self)} rows, which have a "
            f"missing or infinite value ({self.places_of(dropped)})."
        ] * bool(len(dropped))

    def require_positive(self, name: str, values: Array, rows: Indices, reason: str) -> None:
        if values.min() <= 0:
            place = self.columns[0].places[rows[values.argmin()]]
            raise InputError(
                f"{self.label}, {place}: {name} is {values.min():g}. "
                f"It must be above 0, as {reason}"
            )


def read_table(source: Source, role: str, skip: Container[int] = ()) -> Table:
    """From a file, a list of files side by side, or a DataFrame that `role` names.

    `skip` are lines of the first file.
    """
    if isinstance(source, pd.DataFrame):
        return _of_frame(source, f"the {role} DataFrame", skip)
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), skip)
    return join([_read_file(Path(path), () if k else skip) for k, path in enumerate(source)])


def stack(parts: Sequence[Mapping[str, object]], role: str, columns: list[str] | None) -> Table:
    """Files one below another. Each part is a `file`, and the values that hold in all its rows.

    `columns` names every file's columns, if their own headers will not do.
    """
    tables = []
    for part in parts:
        table = read_table(str(part["file"]), role)
        table = table.named(columns) if columns else table
        if not table.names:
            key = "observed_columns" if role == "observations" else "simulated_columns"
            raise InputError(f"{table.label} has no header. Name its columns in problem.{key}")
        first, constants = table.columns[0], {k: v for k, v in part.items() if k != "file"}
        added = [replace(first, name=k, cells=[v] * len(table)) for k, v in constants.items()]
        tables.append(replace(table, columns=table.columns + added))
    places = [f"{Path(t.label).name} {place}" for t in tables for place in t.columns[0].places]
    label, merged = f"the {len(tables)} files of {role}", []
    for name in {loosely(name): name for table in tables for name in table.names}.values():
        cells = [t.column(name).cells if t.has(name) else [None] * len(t) for t in tables]
        comma = any(t.column(name).decimal_comma for t in tables if t.has(name))
        merged.append(Column(name, [cell for each in cells for cell in each], label, places, comma))
    remarks, notes = (tuple(s for t in tables for s in getattr(t, k)) for k in ("remarks", "notes"))
    return Table(label, merged, remarks, notes)


def join(tables: Sequence[Table]) -> Table:
    """Side by side: by the labels that they share, or else in order."""
    return reduce(_joined, tables)


def _joined(left: Table, right: Table) -> Table:
    both = Table(
        f"{left.label} + {right.label}", [], left.remarks + right.remarks, left.notes + right.notes
    )
    texts = [{loosely(c.name): c.texts() for c in each.columns[::-1]} for each in (left, right)]
    ours, theirs = (dict(reversed(each.items())) for each in texts)
    found = left.names and right.names and joining.matches(ours, theirs, (left.label, right.label))
    if not found:
        if len(left) != len(right):
            raise InputError(
                "files that share no label are joined row by row, and must have as many rows "
                f"each: {left.label} has {len(left)}, {right.label} has {len(right)}"
            )
        return replace(both, columns=left.columns + right.columns)
    shared, pairs = found
    lines = [each.columns[0].places for each in (left, right)]
    places = [
        f"{Path(right.label).name} {lines[1][k]}" if i is None else lines[0][i] for i, k in pairs
    ]
    for side, table in enumerate([left, right]):
        rows = [pair[side] for pair in pairs]
        for column in (c for c in table.columns if not side or loosely(c.name) not in shared):
            cells = [None if row is None else column.cells[row] for row in rows]
            own = [
                where if row is None else column.places[row]
                for row, where in zip(rows, places, strict=True)
            ]
            both.columns.append(replace(column, cells=cells, places=own))
    remark = f"{both.label}: joined by {', '.join(filter(None, shared)) or 'their first columns'}"
    return replace(both, remarks=(*both.remarks, remark))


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
    return replace(table.with_rows([i for i in range(len(table)) if i not in found]), notes=(note,))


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
        cells, unit = (
            workbook.split(content, str(path), sheet if named_sheet else None, skip),
            "row",
        )
    else:
        cells = text_table.split(content, str(path), skip)
    places = [f"{unit} {line}" for line in cells.lines]
    headers = zip(*cells.headers or [[""] * len(cells.rows[0])], strict=True)
    columns = [
        Column(name, column, str(path), places, cells.decimal_comma, tuple(aliases))
        for (name, *aliases), column in zip(headers, zip(*cells.rows, strict=True), strict=True)
    ]
    skipped = [f"{path}: skipped {unit}{_spans(v)}: {k}" for k, v in cells.skipped.items() if v]
    return _without_totals(Table(str(path), columns, tuple(skipped)))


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
