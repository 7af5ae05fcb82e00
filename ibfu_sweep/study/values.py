"""Each output's values, with their inputs, from a table in any of the forms that are read."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..engine.linalg import Array, Indices, Mask
from ..errors import InputError
from . import categories, curves
from .folders import read_source
from .schema import OutputSection, ProblemSection
from .tables import Column, Table

Role = Literal["observations", "simulations"]
_ARRAYS = ("x", "theta", "y", "row", "noise_sd")


class Values(NamedTuple):
    """n of one output."""

    x: Array  # (n, inputs), NaN for a curve's index if this output has none
    theta: Array  # (n, d), or (n, 0) for observations
    y: Array
    row: Indices  # of the table, from 0
    noise_sd: Array  # NaN if it is not known
    axis: int | None  # the input along which they were read as a curve

    def joined(self, other: "Values") -> "Values":
        both = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _ARRAYS
        }
        return Values(**both, axis=other.axis if self.axis is None else self.axis)

    def pick(self, kept: Mask) -> "Values":
        return self._replace(**{name: getattr(self, name)[kept] for name in _ARRAYS})


class Reader:
    """Of the observations or the simulations. `section.outputs` lists every output."""

    def __init__(self, section: ProblemSection, role: Role) -> None:
        self.section, self.role, self.observed = section, role, role == "observations"
        self.inputs = {k: self._name(k, v.observed) for k, v in section.inputs.items()}
        self.parameters = [] if self.observed else list(section.parameters)
        self.table = self._read()

    def column_of(self, name: str) -> Column | None:
        return self.table.column(self.inputs[name]) if self.table.has(self.inputs[name]) else None

    def values(self, levels: Mapping[str, Sequence[str]]) -> tuple[list[Values], list[str]]:
        """For each output, and a note of the rows that gave none."""
        table = categories.coded(self.table, {self.inputs[k]: v for k, v in levels.items()})
        outputs = self.section.outputs
        wide = {name: self._wide(name, options) for name, options in outputs.items()}
        indices = {along(self.section, name) for name in outputs if wide[name]}
        x = np.full((len(table), len(self.inputs)), np.nan)
        for i, (name, column) in enumerate(self.inputs.items()):
            if name not in indices or table.has(column):
                x[:, i] = table.column(column).numbers()
        theta = table.numbers(self.parameters)
        found = [self._of_output(name, x, theta, wide[name]) for name in outputs]
        for name, values in zip(outputs, found, strict=True):
            if not len(values.y):
                needed = ", ".join([*self.inputs.values(), *self.parameters, self._output(name)])
                raise InputError(f"{table.label} has no row with a value in each of {needed}")
        return found, table.note_of_rows_not_in(np.concatenate([each.row for each in found]))

    def _read(self) -> Table:
        section, long = self.section, [*self.inputs.values(), *self.parameters]
        for name, options in section.outputs.items():
            if self._file(options) and (index := self.inputs[along(section, name)]) in long:
                long.remove(index)
        long += [self._output(k) for k, v in section.outputs.items() if not self._file(v)]
        sds = [each.noise_sd for each in section.outputs.values() if isinstance(each.noise_sd, str)]
        long += list(dict.fromkeys(sds)) if self.observed else []
        if (source := getattr(section, self.role)) is None:
            return self._rows_of_files()
        given = section.observed_columns if self.observed else section.simulated_columns
        table = read_source(source, self.role, long, given)
        if table.names:
            return table
        # A header of bare numbers, one for each point, is read as if it were a row.
        bare = [each.columns for each in section.outputs.values() if each.columns]
        has_text = any(column.starts_with_text() for column in table.columns)
        if bare and (has_text or len(table.columns) != len(long)):
            return table.with_first_row_as_header()
        return table.named(long)

    def _rows_of_files(self) -> Table:
        """Curves that have no other inputs need no table beside them."""
        name, options = next(iter(self.section.outputs.items()))
        count = len(curves.from_file(self._file(options), f"{name}'s curves", None, "").values)
        places = [f"curve {k + 1}" for k in range(count)]
        return Table("the observed curves", [Column("curve", places, "", places)])

    def _name(self, name: str, observed: str | None) -> str:
        return (self.observed and observed) or name

    def _output(self, name: str) -> str:
        return self._name(name, self.section.outputs[name].observed)

    def _file(self, options: OutputSection) -> str | list[str]:
        return (options.observed_curves if self.observed else options.simulated_curves) or ""

    def _wide(self, name: str, options: OutputSection) -> curves.Wide | None:
        table = self.table
        if source := self._file(options):
            key = f"problem.outputs.{name}.{'observed' if self.observed else 'simulated'}_curves"
            return curves.from_file(source, key, len(table), table.label)
        found = curves.from_columns(table, options.columns) if options.columns else None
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
                row.repeat(len(wide.grid)),
            )
            x, y = x[row], wide.values.ravel()
            x[:, axis] = np.tile(wide.grid, len(table))
        else:
            y = table.column(column).numbers()
        sd = np.full(len(y), np.nan)
        if self.observed and isinstance(options.noise_sd, str):
            sd = self._noise_sds(options.noise_sd, wide, row)
            y = np.where(np.isfinite(sd), y, np.nan)
        elif self.observed and options.noise_sd:
            sd[:] = options.noise_sd

        # An output that never has a value for a curve's index, such as a peak, does not need one.
        indices = [each.curve for each in self.section.inputs.values()]
        lacking = np.array(indices, dtype=bool) & np.isnan(x[np.isfinite(y)]).all(0)
        lacking &= len(self.section.outputs) > 1
        kept = np.isfinite(np.c_[x[:, ~lacking], theta[row], y]).all(1)
        values = Values(x, theta[row], y, row, sd, axis).pick(kept)
        if len(values.y) and options.log:
            table.require_positive(column, values.y, values.row, "its log is taken")
        if len(values.y) and self.observed and isinstance(options.noise_sd, str):
            reason = "it is a standard deviation"
            table.require_positive(options.noise_sd, values.noise_sd, values.row, reason)
        return values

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
