"""Setting apart the columns that describe tests, before inputs are told from outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...engine.linalg import Array
from ...errors import InputError, suggest
from ...study.assembly.censoring import marked_sides, without_signs
from ...study.schema import CensoredSection
from ...tables.cells import has_value, limit, marks_failure, names_a_limit, number
from ...tables.dates import holds_dates
from ...tables.joining import LABEL
from ...tables.table import Column, Table, loosely
from ..roles import Given
from . import flags, labels

_DERIVED = ("file", "row", "curve")  # what problem.specimen may be, in place of a column


@dataclass
class Marking:
    specimen: str | None = None
    censored: flags.Key | None = None
    limited: list[str] = field(default_factory=list)  # columns with cells such as >5e5
    names_rows: str | None = None  # a label that no two rows share
    unused: list[str] = field(default_factory=list)  # each with the reason
    doubts: list[str] = field(default_factory=list)

    def outputs(self, table: Table) -> list[str] | None:
        """Only an output has limits, which settles the matter unless that is the last column."""
        return self.limited if self.limited and self.limited != table.names[-1:] else None


def set_apart(observed: Table, simulated: Table | None, given: Given) -> tuple[Table, Marking]:
    """The table without those columns, and with plain numbers in place of limits."""
    found, table = Marking(), observed
    for column in observed.columns:
        if _holds_limits(column, last=column is observed.columns[-1]):
            table = table.with_column(column, _plain(column))
            found.limited.append(column.name)
    table = _without_flag(table, simulated, given, found)
    return _without_label(table, simulated, given, found), found


def _holds_limits(column: Column, *, last: bool) -> bool:
    """Classes such as <5 and >5, with no number beside them, are rather a category."""
    texts, comma = set(column.texts()), column.decimal_comma
    words = {text for text in texts if number(text, comma) is None}
    limits = {text for text in words if limit(text, comma) or names_a_limit(text)}
    measured = any(has_value(text, comma) for text in texts - words)
    return bool(limits) and all(map(marks_failure, words - limits)) and (measured or last)


def _plain(column: Column) -> Column:
    plain = without_signs(column)[0]
    return replace(plain, cells=[None if names_a_limit(text) else text for text in plain.texts()])


def _numbers(table: Table) -> dict[str, Array]:
    found = {}
    for column in table.columns:
        if not column.is_category() and not LABEL.fullmatch(loosely(column.name)):
            try:
                found[column.name] = column.numbers()
            except InputError:  # it matters only if the column is used, and is then raised again
                continue
    return found


def _open_columns(table: Table, given: Given) -> list[Column]:
    """Those to which the user has given no role."""
    taken = [*(given.inputs or ()), *(given.outputs or ()), given.specimen or ""]
    return [c for c in table.columns if c.name and loosely(c.name) not in map(loosely, taken)]


def _without(table: Table, names: Sequence[str]) -> Table:
    return replace(table, columns=[each for each in table.columns if each.name not in names])


def _without_flag(table: Table, simulated: Table | None, given: Given, found: Marking) -> Table:
    if given.censored == "" or len(table.columns) < 2:
        return table
    numbers = _numbers(table)

    def beside(column: Column) -> list[Array]:
        return [values for name, values in numbers.items() if name != column.name]

    if given.censored:
        name, sign, mark = given.censored.partition("=")
        name, sign = (given.censored, "") if table.has(given.censored) else (name, sign)
        column = table.column(name)
        found.censored = flags.asked_for(column, mark if sign else None, beside(column))
        return _without(table, [column.name])
    for column in _open_columns(table, given):
        few = len(set(column.texts())) <= 8 and not (simulated and simulated.has(column.name))
        if few and beside(column) and (key := flags.key_for(column, beside(column))):
            read = key if isinstance(key, str) else CensoredSection(**key)
            if marked_sides(table, read)[0].any():
                found.censored = key
            else:
                found.unused.append(f"{column.name}, which marks no test as stopped early")
            return _without(table, [column.name])
    return table


def _without_label(table: Table, simulated: Table | None, given: Given, found: Marking) -> Table:
    if given.specimen and table.has(given.specimen):
        found.specimen = table.column(given.specimen).name
        return _without(table, [found.specimen])
    if given.specimen and given.specimen not in _DERIVED:
        hint = suggest(given.specimen, [*table.names, *_DERIVED])
        raise InputError(f"{table.label} has no column {given.specimen!r}. {hint}")
    found.specimen = given.specimen or None
    columns = [c for c in _open_columns(table, given) if not _is_simulated(c, simulated)]
    numbers, candidates = _numbers(table), []
    for column in [each for each in columns if not holds_dates(each)]:
        others = {name: values for name, values in numbers.items() if name != column.name}
        enough = len(others) >= (1 if column.is_category() or simulated else 2)
        if _names_rows(column) and enough:
            found.names_rows = column.name
        elif others and (label := labels.as_label(column, others, could_be_input=not simulated)):
            candidates.append(label)
    gone = [found.names_rows] if found.names_rows else []
    if best := max(candidates, default=None):
        gone.append(best.name)
        _choose(best, given, found)
    return _without(table, gone)


def _choose(label: labels.Label, given: Given, found: Marking) -> None:
    if given.specimen is not None:
        found.unused.append(f"{label.name} in the observations, which is a label")
    elif label.recurs and label.certainty < 2:  # repeats 1, 2 and 3 of each condition
        found.specimen = "curve"
        found.unused.append(f"{label.name}, which starts afresh under each condition")
    else:
        found.specimen = label.name
        found.doubts += [
            f"A {label.name} with several curves is taken for one specimen that was tested again. "
            "If each curve had a new one, give --specimen curve."
        ] * label.recurs


def _names_rows(column: Column) -> bool:
    return labels.naming(column) >= 2 and len(set(column.texts())) == len(column.cells)


def _is_simulated(column: Column, simulated: Table | None) -> bool:
    """Whether the simulations have it too, other than as the label of their own runs."""
    if simulated is None or not simulated.has(column.name):
        return False
    theirs = simulated.column(column.name).texts()
    names_runs = labels.naming(column) >= 2 and len(set(theirs)) == len(theirs)
    return not (names_runs or LABEL.fullmatch(loosely(column.name)))
