"""One reader for observations, simulations, truth and new inputs."""

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..engine.linalg import Array, Indices
from ..errors import InputError, suggest
from . import text_table, workbook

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

    def numbers(self) -> Array:
        """With NaN for a missing value."""
        values = np.empty(len(self.cells))
        for i, text in enumerate(self.texts()):
            value = text_table.number(text, self.decimal_comma)
            if value is None:
                raise InputError(
                    f"{self.origin}, {self.places[i]}: {text!r} in column {self.name!r} "
                    "is not a number"
                )
            values[i] = value
        if self.decimal_comma:
            self._refuse_thousands()
        return values

    def is_text(self) -> bool:
        """Whether most of its cells are not numbers."""
        failed = [text_table.number(text, self.decimal_comma) is None for text in self.texts()]
        return 2 * sum(failed) > sum(map(bool, self.texts()))

    def is_category(self) -> bool:
        """Whether it holds text. That includes a column that is mostly "none"."""
        values = [text_table.number(text, self.decimal_comma) for text in set(self.texts())]
        has_numbers = any(value is not None and np.isfinite(value) for value in values)
        return self.is_text() or (None in values and not has_numbers)

    def starts_with_text(self) -> bool:
        """Whether its first cell looks like a heading above numbers."""
        first, rest = (replace(self, cells=cells) for cells in (self.cells[:1], self.cells[1:]))
        return first.is_text() and not rest.is_text()

    def texts(self) -> list[str]:
        return ["" if cell is None or cell is pd.NA else str(cell).strip() for cell in self.cells]

    def _refuse_thousands(self) -> None:
        texts = [str(cell) for cell in self.cells]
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

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns if column.name]

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def has(self, name: str) -> bool:
        return loosely(name) in map(loosely, self.names)

    def with_first_row_as_header(self) -> "Table":
        if len(self) < 2:
            raise InputError(f"{self.label} has a header, and no rows below it")
        columns = [
            replace(each, name=each.texts()[0], cells=each.cells[1:], places=each.places[1:])
            for each in self.columns
        ]
        return Table(self.label, columns)

    def named(self, names: Sequence[str]) -> "Table":
        """The same columns, renamed in order."""
        if len(names) != len(self.columns):
            raise InputError(
                f"{self.label} is read by position, as {', '.join(names)}, "
                f"but it has {len(self.columns)} columns. Give it a header, or name them all in "
                "problem.observed_columns or problem.simulated_columns"
            )
        pairs = zip(self.columns, names, strict=True)
        return Table(self.label, [replace(column, name=name) for column, name in pairs])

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
        dropped = [self.columns[0].places[i] for i in np.setdiff1d(range(len(self)), kept)]
        places = ", ".join(dropped[:20]) + (", ..." if len(dropped) > 20 else "")
        return [
            f"{self.label}: left out {len(dropped)} of {len(self)} rows, which have a "
            f"missing or infinite value ({places})."
        ] * bool(dropped)

    def require_positive(self, name: str, values: Array, rows: Indices, reason: str) -> None:
        if values.min() <= 0:
            place = self.columns[0].places[rows[values.argmin()]]
            raise InputError(
                f"{self.label}, {place}: {name} is {values.min():g}. "
                f"It must be above 0, as {reason}"
            )


def read_table(source: Source, role: str) -> Table:
    """From a file, a list of files joined row by row, or a DataFrame that `role` names."""
    if isinstance(source, pd.DataFrame):
        return _of_frame(source, f"the {role} DataFrame")
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source))
    return join([_read_file(Path(path)) for path in source])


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
        tables.append(Table(table.label, table.columns + added))
    places = [f"{Path(t.label).name} {place}" for t in tables for place in t.columns[0].places]
    label, merged = f"the {len(tables)} files of {role}", []
    for name in {loosely(name): name for table in tables for name in table.names}.values():
        cells = [t.column(name).cells if t.has(name) else [None] * len(t) for t in tables]
        comma = any(t.column(name).decimal_comma for t in tables if t.has(name))
        merged.append(Column(name, [cell for each in cells for cell in each], label, places, comma))
    return Table(label, merged)


def join(tables: Sequence[Table]) -> Table:
    """Side by side."""
    counts = [len(table) for table in tables]
    if len(set(counts)) > 1:
        sizes = ", ".join(f"{t.label} has {n}" for t, n in zip(tables, counts, strict=True))
        raise InputError(f"files joined row by row must have as many rows each: {sizes}")
    columns = [column for table in tables for column in table.columns]
    return Table(" + ".join(table.label for table in tables), columns)


def _read_file(path: Path) -> Table:
    book, _, sheet = str(path).rpartition("#")
    named_sheet = book.lower().endswith((".xlsx", ".xlsm")) and not path.exists()
    content, unit = _content(Path(book) if named_sheet else path), "line"
    if content.startswith(b"PAR1") and path.suffix.lower() not in {".csv", ".tsv", ".txt"}:
        try:
            file = pq.ParquetFile(io.BytesIO(content))
            text_table.require_few_rows(file.metadata.num_rows, str(path))
            return _of_frame(file.read().to_pandas(), str(path))
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path} is a damaged Parquet file: {error}") from error
    if content.startswith(b"PK\x03\x04"):
        cells, unit = workbook.split(content, str(path), sheet if named_sheet else None), "row"
    else:
        cells = text_table.split(content, str(path))
    places = [f"{unit} {line}" for line in cells.lines]
    names = cells.header or [""] * len(cells.rows[0])
    columns = [
        Column(name, column, str(path), places, cells.decimal_comma)
        for name, column in zip(names, zip(*cells.rows, strict=True), strict=True)
    ]
    return Table(str(path), columns)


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


def _of_frame(frame: pd.DataFrame, label: str) -> Table:
    text_table.require_few_rows(len(frame), label)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise InputError(f"{label} is empty")
    places = [f"row {i}" for i in range(len(frame))]
    columns = [Column(str(k).strip(), cells.tolist(), label, places) for k, cells in frame.items()]
    return Table(label, columns)
