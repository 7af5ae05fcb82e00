"""A table as it was read: its cells, and where each came from."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..engine.linalg import Array, Indices
from ..errors import InputError, suggest
from .cells import complex_number, limit, marks_failure, number
from .units import bare_unit, split_unit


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
    below: str = ""  # what a row of units says of it

    @property
    def unit(self) -> str:
        """From a row of units, or else from its name. It is empty if neither gives one."""
        return bare_unit(self.below * (self.below != self.name)) or split_unit(self.name)[1]

    def numbers(self) -> Array:
        """With NaN for a missing value."""
        values = np.empty(len(self.cells))
        for i, text in enumerate(self.texts()):
            value = number(text, self.decimal_comma)
            if value is None and limit(text, self.decimal_comma):
                raise InputError(
                    f"{self.origin}, {self.places[i]}: {text!r} in column {self.name!r} is a "
                    "limit, and not a number. Only the observed values of an output may be limits"
                )
            if value is None:
                self._refuse_complex(text, self.places[i])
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

    def part(self, which: str) -> "Column":
        """The real or the imag."""
        cells: list[object] = []
        for text in self.texts():
            if (value := complex_number(text)) is None:
                value = number(text, self.decimal_comma)
            cells.append(text if value is None or value != value else getattr(value, which))
        return replace(self, name=f"{self.name}.{which}", cells=cells, aliases=())

    def is_complex(self) -> bool:
        return any(complex_number(text) is not None for text in self.texts()[:100])

    def _refuse_complex(self, text: str, place: str) -> None:
        if complex_number(text) is not None:
            raise InputError(
                f"{self.origin}, {place}: {text!r} in column {self.name!r} is a complex number. "
                f'Its two parts can be two outputs: "{self.name}.real" and "{self.name}.imag"'
            )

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


def unit_notes(name: str, columns: Sequence[Column]) -> list[str]:
    """If the columns of one quantity state different units."""
    units = {column.unit: column.origin for column in columns[::-1] if column.unit}
    places = ", and ".join(f"{unit} in {origin}" for unit, origin in units.items())
    return [f"Check the units: {name} is in {places}. No unit is converted."] * (len(units) > 1)


@dataclass(frozen=True)
class Table:
    label: str
    columns: list[Column]
    remarks: tuple[str, ...] = ()  # on how it was read
    notes: tuple[str, ...] = ()  # those that the user must see
    files: tuple[str, ...] = ()  # each row's, if several lie one below another
    parts: tuple["Table", ...] = ()  # all the tables of a file that has several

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
        return replace(
            self, columns=columns, files=self.files and tuple(self.files[i] for i in rows)
        )

    def headed_for(self, wanted: Sequence[str]) -> "Table":
        """With the header that has the most of those names, where several lines could be it.

        Of several tables, it takes those that have them. `Z.real` and `Z.imag` are parts of `Z`.
        """
        if self.parts:
            return stacked([part.headed_for(wanted) for part in self.parts], wanted)
        table, keys = self, set(map(loosely, wanted))
        for origin in {column.origin for column in self.columns}:
            own = [column for column in self.columns if column.origin == origin and column.aliases]
            headers = list(zip(*((column.name, *column.aliases) for column in own), strict=False))
            best = max(headers, key=lambda names: len(keys & set(map(loosely, names))), default=())
            for column, name in zip(own, best, strict=True):
                table = table.with_column(column, replace(column, name=name))
        for name in dict.fromkeys(wanted):
            whole, _, part = name.rpartition(".")
            if part in ("real", "imag") and table.has(whole) and not table.has(name):
                table = replace(table, columns=[*table.columns, table.column(whole).part(part)])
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

    def by_position(self, names: Sequence[str], optional: Container[str]) -> list[str]:
        """Which of these its columns would be: all, or all but the `optional` ones."""
        required = [name for name in names if name not in optional]
        return required if len(required) == len(self.columns) else list(names)

    def named(self, names: Sequence[str]) -> "Table":
        """The same columns, renamed in order."""
        if len(names) != len(self.columns):
            raise InputError(
                f"{self.label} is read by position, as {', '.join(names)}, "
                f"but it has {len(self.columns)} columns. Give it a header, or name them all in "
                "problem.observed_columns or problem.simulated_columns"
            )
        pairs = zip(self.columns, names, strict=True)
        columns = [replace(c, name=name, aliases=()) for c, name in pairs]
        return replace(self, columns=columns, parts=())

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


def stacked(tables: Sequence[Table], wanted: Sequence[str]) -> Table:
    """Of one file's tables, those that have the `wanted` columns, one below another.

    If none has, it is the longest and those like it. It has the columns that they all have too.
    """
    longest = max(tables, key=len)
    wanted = [name for name in wanted if any(table.has(name) for table in tables)]
    counts = [sum(map(table.has, wanted if len(wanted) > 1 else longest.names)) for table in tables]
    used = [k for k, count in zip(tables, counts, strict=True) if count >= min(2, max(counts))]
    used = used if longest.names else [longest]
    columns, notes = _below_each_other(used, wanted) if len(used) > 1 else (used[0].columns, [])
    notes = [_on_several(tables, used), *notes, *(k for table in tables for k in table.notes)]
    remarks = tuple(remark for table in tables for remark in table.remarks)
    return Table(longest.label, columns, remarks, tuple(notes), parts=tuple(tables))


def _below_each_other(tables: list[Table], wanted: list[str]) -> tuple[list[Column], list[str]]:
    places, columns, notes = [k for table in tables for k in table.columns[0].places], [], []
    for name in {loosely(name): name for table in tables for name in table.names}.values():
        own = [table.column(name) for table in tables if table.has(name)]
        if len(own) == len(tables) or loosely(name) in map(loosely, wanted):
            cells = [k.column(name).cells if k.has(name) else [None] * len(k) for k in tables]
            whole = [cell for each in cells for cell in each]
            columns.append(replace(own[0], cells=whole, places=places, aliases=()))
            notes += unit_notes(name, own)
    return columns, notes


def _on_several(tables: Sequence[Table], used: list[Table]) -> str:
    spans = [
        f"{k.columns[0].places[0]} to {k.columns[0].places[-1].split()[-1]} "
        f"({', '.join(k.names)}){'' if any(k is each for each in used) else ', left out'}"
        for k in tables
    ]
    return (
        f"{tables[0].label} has {len(tables)} tables, and {len(used)} of them "
        f"{'are read as one' if len(used) > 1 else 'is read'}: {'; '.join(spans[:8])}"
        f"{'; ...' * (len(spans) > 8)}. To leave one out, list its lines in "
        "problem.observed_skip or problem.simulated_skip."
    )
