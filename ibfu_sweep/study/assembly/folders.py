"""Tables kept as a folder of text files, as the paper's MD-DDD data are.

    modelData/        appDomain.txt  thetaVals.txt  modelPredictions.txt
    observationData/  appDomain.txt  observationData.txt

The file that a column is in gives its role, so the study need name no column.
"""

from collections.abc import Container
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from ...errors import InputError
from ...tables.joining import join
from ...tables.reading import Source, read_table, stack
from ...tables.table import Table
from ..schema import InputSection, ParameterSection, ProblemSection

_LAYOUT = {
    "simulations": ("modelData", ["appDomain.txt", "thetaVals.txt", "modelPredictions.txt"]),
    "observations": ("observationData", ["appDomain.txt", "observationData.txt"]),
}
Options = TypeVar("Options", InputSection, ParameterSection)


def is_folder(source: Source | None) -> bool:
    return isinstance(source, str) and Path(source).is_dir()


def with_folder_names(section: ProblemSection) -> ProblemSection:
    """The section, with the names that it leaves out taken from the folder's files."""
    role = next((role for role in _LAYOUT if is_folder(getattr(section, role))), None)
    if role is None:
        return section
    inputs, *parameters, output = _parts(getattr(section, role), role)
    found: dict[str, Any] = {
        "inputs": _merge(section.inputs, inputs, "x", InputSection()),
    }
    if not section.outputs:
        found["output"] = section.output or (output.names or ["y"])[0]
    if parameters:
        found["parameters"] = _merge(section.parameters, parameters[0], "theta", ParameterSection())
    return section.model_copy(update=found)


def read_source(
    source: Any,
    role: str,
    names: list[str],
    columns: list[str] | None,
    skip: Container[int] = (),
    optional: Container[str] = (),
) -> Table:
    """A folder's columns take `names`, in order. Others keep their own, unless given `columns`."""
    if isinstance(source, list) and isinstance(source[0], dict):
        table = stack(source, role, columns, names)
        note = (
            f"No line was skipped in {table.label}, since a line's number does not say which file "
            "it is in. Empty the cells that should be left out."
        )
        return replace(table, notes=(*table.notes, note)) if skip else table
    if columns and not is_folder(source):
        return read_table(source, role, skip).named(columns)
    if not is_folder(source):
        return read_table(source, role, skip).headed_for(names)
    table = replace(join(_parts(str(source), role)), label=str(source))
    table = table.with_rows(
        [i for i, place in enumerate(table.columns[0].places) if int(place.split()[-1]) not in skip]
    )
    present = [name for name in names if name not in optional or table.has(name)]
    names = present if len(present) == len(table.columns) else names
    return table if sorted(table.names) == sorted(names) else table.named(names)


def _parts(source: str, role: str) -> list[Table]:
    inner, files = _LAYOUT[role]
    folder = Path(source) / inner if (Path(source) / inner).is_dir() else Path(source)
    if missing := [name for name in files if not (folder / name).is_file()]:
        raise InputError(
            f"problem.{role} is a folder, so it must hold {', '.join(files)}, "
            f"but {folder} lacks {', '.join(missing)}"
        )
    return [read_table(folder / name, role) for name in files]


def _merge(
    given: dict[str, Options], table: Table, stem: str, blank: Options
) -> dict[str, Options]:
    """Options for each column, matched by name or, if every name is new, by position.

    A fixed parameter needs no column.
    """
    names = table.names or [f"{stem}{i + 1}" for i in range(len(table.columns))]
    absent = {
        k: v for k, v in given.items() if k not in names and getattr(v, "fixed", None) is not None
    }
    if len(names) in (len(given), len(given) - len(absent)) and not set(given) & set(names):
        return given
    for name in set(given) - set(names) - set(absent):
        raise InputError(f"{table.label} has no column {name!r}. It has {', '.join(names)}")
    return {name: given.get(name, blank) for name in names} | absent
