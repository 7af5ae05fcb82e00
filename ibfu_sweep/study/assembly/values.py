"""Each output's values, with their inputs, from a table in any of the forms that are read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from ...engine.linalg import Array, Indices, Mask
from ...errors import InputError
from ...tables import categories, dates
from ...tables.table import Column, Table, loosely
from ..schema import OutputSection, ProblemSection
from . import branches, censoring, curve_files, curves, markers, specimens
from .folders import read_source

Role = Literal["observations", "simulations"]
CONTRADICTED = "which the other rows contradict"
_ARRAYS = ("x", "theta", "y", "row", "noise_sd", "censored")


class Values(NamedTuple):
    """n of one output."""

    x: Array  # (n, inputs), NaN for a curve's index if this output has none
    theta: Array  # (n, d), or (n, 0) for observations
    y: Array
    row: Indices  # of the table, from 0
    noise_sd: Array  # NaN if it is not known
    censored: Indices  # 1 or -1 where the truth is above or below y, and otherwise 0
    axis: int | None  # the input along which they were read as a curve

    def joined(self, other: "Values") -> "Values":
        both = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _ARRAYS
        }
        return Values(**both, axis=other.axis if self.axis is None else self.axis)

    def pick(self, kept: Mask | Indices) -> "Values":
        return self._replace(**{name: getattr(self, name)[kept] for name in _ARRAYS})


class Reader:
    """Of the observations or the simulations. `section.outputs` lists every output."""

    def __init__(self, section: ProblemSection, role: Role) -> None:
        self.section, self.role, self.observed = section, role, role == "observations"
        self.inputs = {k: self._name(k, v.observed) for k, v in section.inputs.items()}
        self.parameters = [] if self.observed else list(section.parameters)
        self.fixed = {k: v.fixed for k, v in section.parameters.items() if v.fixed is not None}
        self.key = f"problem.{'observed' if self.observed else 'simulated'}"
        self.missing = section.observed_missing if self.observed else section.simulated_missing
        self.specimens: list[str] = []  # each row's label, once `values` has read them
        self.table, self.dates = self._without_marks(self._read()), []
        # The inputs that the rows' order must give.
        self.derived = [name for name in branches.derived(section) if not self.column_of(name)]
        for name, options in section.inputs.items():
            column = self.column_of(name)
            if column and not options.levels and (options.date_format or dates.holds_dates(column)):
                self.table = self.table.with_column(
                    column, dates.in_days(column, name, options.date_format)
                )
                self.dates.append(name)

    def description(self) -> list[str]:
        """What each column, and each line that was skipped, was taken for."""
        roles = dict.fromkeys(self.inputs.values(), "input") | dict.fromkeys(
            self.parameters, "parameter"
        )
        for name, options in self.section.outputs.items():
            sd = options.noise_sd if self.observed and isinstance(options.noise_sd, str) else ""
            roles |= {self._output(name): "output", sd: "noise sd"}
            for pattern, role in [(options.columns or "", "output"), (sd, "noise sd")]:
                roles |= dict.fromkeys(
                    curves.positions(self.table, pattern) if "{" in pattern else (), role
                )
        roles |= self._marking_columns()
        roles, groups = (
            {loosely(name): role for name, role in roles.items()},
            dict[str, list[str]](),
        )
        for name in self.table.names:
            groups.setdefault(roles.get(loosely(name), "unused"), []).append(name)
        parts = [
            f"{', '.join(v if len(v) < 13 else [v[0], '...', v[-1]])} ({k})"
            for k, v in groups.items()
        ]
        return [f"{self.table.label}: {'; '.join(parts)}", *self.table.remarks]

    def _marking_columns(self) -> dict[str, str]:
        """With their roles."""
        if not self.observed:
            return {}
        keys = [each.censored for each in self.section.outputs.values() if each.censored]
        found = {key if isinstance(key, str) else key.column: "censoring" for key in keys}
        return found | ({self.section.specimen: "specimen"} if self.section.specimen else {})

    def _without_marks(self, table: Table) -> Table:
        """The words that the study lists, in any column."""
        words = {loosely(each) for each in self.missing or () if isinstance(each, str)}
        for column in table.columns if words else []:
            cells = [None if loosely(text) in words else text for text in column.texts()]
            table = table.with_column(column, replace(column, cells=cells))
        return table

    def _unmarked(self, name: str, values: Array, rows: Indices, *, of_output: bool) -> Array:
        """With NaN for the numbers that stand for a missing value."""
        if self.missing is not None:
            # A 0 or a -1 that marks a failed output is a fair value for an input.
            numbers = [k for k in self.missing if not isinstance(k, str) and (of_output or k < -1)]
            return np.where(np.isin(values, numbers), np.nan, values)
        for value, marked in markers.sentinels(values, of_output=of_output):
            values = np.where(marked, np.nan, values)
            self._explained += rows[marked].tolist()
            self._notes.append(
                f"{self.table.label}: left out {self.table.places_of(rows[marked])}, where {name} "
                f"is {value:g}, which marks a missing value. If it is a true value, set "
                f"{self.key}_missing = []."
            )
        return values

    def _doubt(self, name: str, values: Values) -> None:
        values = values.pick(values.censored == 0)
        if not len(values.y):
            return
        for value, rows in markers.contradicted(values.x, values.theta, values.y):
            lines = self.table.places_of(values.row[rows])
            what = "a missing value" if self.observed else "a failed run"
            self._notes.append(
                f"{self.table.label}: {name} is {value:g} at {lines}, {CONTRADICTED}. If that "
                f"marks {what}, set {self.key}_missing = [{value!r}], or list the lines in "
                f"{self.key}_skip. If it is a true value, set the first to []."
            )

    def column_of(self, name: str) -> Column | None:
        return self.table.column(self.inputs[name]) if self.table.has(self.inputs[name]) else None

    def values(self, levels: Mapping[str, Sequence[str]]) -> tuple[list[Values], list[str]]:
        """For each output, and a note of the rows that gave none."""
        given = {self.inputs[k]: v for k, v in levels.items() if k not in self.derived}
        table, self._notes = categories.coded(self.table, given), list[str]()
        self._explained: list[int] = []  # rows that a note has named
        outputs = self.section.outputs
        wide = {name: self._wide(name, options) for name, options in outputs.items()}
        indices = {along(self.section, name) for name in outputs if wide[name]}
        x, rows = np.full((len(table), len(self.inputs)), np.nan), np.arange(len(table))
        for i, (name, column) in enumerate(self.inputs.items()):
            if name in self.derived:
                x[:, i] = 0
            elif name not in indices or table.has(column):
                x[:, i] = self._unmarked(
                    column, table.column(column).numbers(), rows, of_output=False
                )
        theta = np.empty((len(table), len(self.parameters)))
        for k, name in enumerate(self.parameters):
            if name in self.fixed and not table.has(name):
                theta[:, k] = self.fixed[name]
            else:
                numbers = table.column(name).numbers()
                theta[:, k] = self._unmarked(name, numbers, rows, of_output=False)
        if self.observed and self.section.specimen:
            marked = (i for i, each in enumerate(self.section.inputs.values()) if each.curve)
            self.specimens = specimens.labels(table, self.section.specimen, x, next(marked, None))
        found = [self._of_output(name, x, theta, wide[name]) for name in outputs]
        found = [
            self._on_branches(each) if self.derived and len(each.y) else each for each in found
        ]
        for name, values in zip(outputs, found, strict=True):
            if not len(values.y):
                needed = ", ".join([*self.inputs.values(), *self.parameters, self._output(name)])
                raise InputError(f"{table.label} has no row with a value in each of {needed}")
            if self.missing is None:
                self._doubt(self._output(name), values)
        kept = np.concatenate([self._explained, *(each.row for each in found)])
        return found, self._notes + table.note_of_rows_not_in(kept)

    def others(self, values: Values) -> Array:
        """What tells one curve from another, beside its inputs."""
        specimen = specimens.numbered(self.specimens or [""] * len(self.table))[0]
        return np.c_[values.theta, specimen[values.row], values.row * (values.axis is not None)]

    def _on_branches(self, values: Values) -> Values:
        rows, x, shuffled = branches.assigned(
            values.x, self.others(values), self.section, self.derived, observed=self.observed
        )
        if len(shuffled):
            name, index = self.derived[0], self.section.inputs[self.derived[0]].follows
            raise InputError(
                f"{self.table.label}: {index} rises and falls too often to tell a loop's branches "
                f"apart ({self.table.places_of(values.row[shuffled])}). Put the rows in the order "
                f"of the test, or add a column {name!r}"
            )
        self._notes += branches.one_sided(self.section, x, self.table) * self.observed
        return values.pick(rows)._replace(x=x)

    def _read(self) -> Table:
        section, derived = self.section, branches.derived(self.section)
        long = [*(v for k, v in self.inputs.items() if k not in derived), *self.parameters]
        for name, options in section.outputs.items():
            if self._file(options) and (index := self.inputs[along(section, name)]) in long:
                long.remove(index)
        long += [self._output(k) for k, v in section.outputs.items() if not self._file(v)]
        sds = [each.noise_sd for each in section.outputs.values() if isinstance(each.noise_sd, str)]
        long += list(dict.fromkeys(sds)) if self.observed else []
        if (source := getattr(section, self.role)) is None:
            return self._rows_of_files()
        given = section.observed_columns if self.observed else section.simulated_columns
        asked = section.observed_skip if self.observed else section.simulated_skip
        spans = [[int(end) for end in str(each).split("-")] for each in asked]
        skip = {line for span in spans for line in range(span[0], span[-1] + 1)}
        table = read_source(source, self.role, long, given, skip, self.fixed)
        if table.names:
            return table
        long = table.by_position(long, self.fixed)
        # A header of bare numbers, one for each point, is read as if it were a row.
        bare = [each.columns for each in section.outputs.values() if each.columns]
        has_text = any(column.starts_with_text() for column in table.columns)
        if bare and (has_text or len(table.columns) != len(long)):
            return table.with_first_row_as_header()
        return table.named(long)

    def _rows_of_files(self) -> Table:
        """Curves that have no other inputs need no table beside them."""
        wide = self._filed(next(iter(self.section.outputs)), None)
        places = [f"curve {k + 1}" for k in range(len(wide.values))]
        return Table("the observed curves", [Column("curve", places, "", places)])

    def _name(self, name: str, observed: str | None) -> str:
        return (self.observed and observed) or name

    def _output(self, name: str) -> str:
        return self._name(name, self.section.outputs[name].observed)

    def _file(self, options: OutputSection) -> str | list[str]:
        return (options.observed_curves if self.observed else options.simulated_curves) or ""

    def _filed(self, name: str, rows: Table | None) -> curves.Wide:
        key = f"problem.outputs.{name}.{'observed' if self.observed else 'simulated'}_curves"
        source = self._file(self.section.outputs[name])
        names = self.inputs[along(self.section, name)], self._output(name)
        return curve_files.read(source, key, rows, names, observed=self.observed)

    def _wide(self, name: str, options: OutputSection) -> curves.Wide | None:
        table = self.table
        if self._file(options):
            self._notes += (wide := self._filed(name, table)).notes
            self._explained += np.flatnonzero(np.isnan(wide.grid).all(-1)).tolist()
            return wide
        found = (
            curves.from_columns(table, options.columns, observed=self.observed)
            if options.columns
            else None
        )
        if options.columns and not found and not table.has(self._output(name)):
            raise InputError(
                f"{table.label} has no column {self._output(name)!r}, and none like "
                f"{options.columns!r}. It has {', '.join(table.names[:12])}"
            )
        return found

    def _of_output(self, name: str, x: Array, theta: Array, wide: curves.Wide | None) -> Values:
        table, options, row = self.table, self.section.outputs[name], np.arange(len(x))
        column, axis = self._output(name), None
        if wide:
            axis, row = (
                list(self.inputs).index(along(self.section, name)),
                row.repeat(wide.values.shape[1]),
            )
            x, y, sides = x[row], wide.values.ravel(), wide.sides.ravel()
            x[:, axis] = np.broadcast_to(wide.grid, wide.values.shape).ravel()
        elif self.observed:
            y, sides = censoring.measured(table.column(column))
        else:
            y, sides = table.column(column).numbers(), np.zeros(len(row), dtype=int)
        sides, sd = self._with_marked_rows(options, sides, row), np.full(len(y), np.nan)
        # A limit such as 9999999 is no mark of a missing value.
        exact = self._unmarked(column, np.where(sides, np.nan, y), row, of_output=True)
        y = np.where(sides, y, exact)
        if self.observed and isinstance(options.noise_sd, str):
            sd = self._noise_sds(options.noise_sd, wide, row)
            sd = self._unmarked(options.noise_sd, sd, row, of_output=False)
            y = np.where(np.isfinite(sd), y, np.nan)
        elif self.observed and options.noise_sd:
            sd[:] = options.noise_sd

        # An output that never has a value for a curve's index, such as a peak, does not need one.
        indices = [each.curve for each in self.section.inputs.values()]
        lacking = np.array(indices, dtype=bool) & np.isnan(x[np.isfinite(y)]).all(0)
        lacking &= len(self.section.outputs) > 1
        kept = np.isfinite(np.c_[x[:, ~lacking], theta[row], y]).all(1)
        values = Values(x, theta[row], y, row, sd, sides, axis).pick(kept)
        if len(values.y) and options.log:
            table.require_positive(column, values.y, values.row, "its log is taken")
        if len(values.y) and self.observed and isinstance(options.noise_sd, str):
            reason = "it is a standard deviation"
            table.require_positive(options.noise_sd, values.noise_sd, values.row, reason)
        return values

    def _with_marked_rows(self, options: OutputSection, sides: Indices, row: Indices) -> Indices:
        if not self.observed or not options.censored:
            return sides
        of_rows, doubts = censoring.marked_sides(self.table, options.censored)
        self._notes += doubts
        return censoring.combined(self.table, sides, of_rows[row], row)

    def _noise_sds(self, column: str, wide: curves.Wide | None, row: Indices) -> Array:
        """One column, or for a curve in columns a pattern that has one for each point."""
        each = curves.from_columns(self.table, column) if wide and "{" in column else None
        if each and wide and not np.array_equal(each.grid, wide.grid):
            raise InputError(f"{self.table.label}: the columns {column!r} are at other points")
        return each.values.ravel() if each else self.table.column(column).numbers()[row]


def along(section: ProblemSection, output: str) -> str:
    """The input along which an output's columns, or its files of curves, run."""
    options, key = section.outputs[output], f"problem.outputs.{output}"
    marked = [name for name, each in section.inputs.items() if each.curve] or list(section.inputs)
    name = options.along or (marked[0] if len(marked) == 1 else None)
    name = curves.index_in(options.columns, f"{key}.columns") if options.columns else name
    if name is None:
        raise InputError(f'{key} is a curve, so say along which input, as in along = "time"')
    if name not in section.inputs:
        raise InputError(f"{key} runs along {name!r}, which is not among problem.inputs")
    return name
