"""Which specimen each row of the observations was measured on."""

import re
from dataclasses import replace

import numpy as np

from ...engine.linalg import Array, Indices
from ...errors import InputError, suggest
from ...tables.table import Table, loosely
from ..problem import Problem
from ..schema import ProblemSection

_WHOLE = re.compile(r"(\d+)\.0")  # as a DataFrame holds whole numbers beside a gap
_SELDOM = 1 / 3  # of the rows: a condition of a test changes in fewer
_JITTER = 0.05  # of an index's range: a measured one may step back by so much


def labels(table: Table, key: str, x: Array, index: int | None) -> list[str]:
    """Each row's, or "" if it has none. `key` is a column, or else "file", "row" or "curve".

    `x` are the rows' inputs, and `index` is the one along which the study says that curves run.
    """
    if table.has(key):
        texts = ["" if text.casefold() == "nan" else text for text in table.column(key).texts()]
        return [whole[1] if (whole := _WHOLE.fullmatch(text)) else text for text in texts]
    if key == "file" and table.files:
        return list(table.files)
    if key == "file":
        raise InputError(
            'problem.specimen = "file" needs observations in several files, as in '
            'observations = [{ file = "a.csv" }, { file = "b.csv" }]'
        )
    if key == "row" or (key == "curve" and index is not None and np.isnan(x[:, index]).all()):
        return list(table.columns[0].places)
    if key == "curve" and x.size:
        return [f"curve {k + 1}" for k in passes(x, index)]
    raise InputError(
        f"problem.specimen names {key!r}, which is not a column of {table.label}. "
        f"{suggest(key, [*table.names, 'file', 'row', 'curve'])}"
    )


def passes(x: Array, index: int | None = None) -> Indices:
    """Numbers the curves that lie one below another, along the input that changes most often.

    One ends where a condition changes, or where its index jumps back by over half of its span.
    """
    rows = np.flatnonzero(np.isfinite(x[:, np.isfinite(x).any(0)]).all(1))
    starts = np.zeros(len(x), dtype=int)
    if len(rows) < 2:
        return starts
    known = np.nan_to_num(x[rows])
    changes = np.diff(known, axis=0) != 0
    index = int(changes.sum(0).argmax()) if index is None else index
    conditions = (changes.mean(0) < _SELDOM) & (np.arange(x.shape[1]) != index)
    moved = changes[:, conditions].any(1)
    along = known[:, index] * (np.sign(np.sign(np.diff(known[:, index])).sum()) or 1)
    low = high = along[0]
    jitter = _JITTER * np.ptp(along)
    for k in range(1, len(rows)):
        if moved[k - 1] or along[k - 1] - along[k] > max((high - low) / 2, jitter):
            starts[rows[k]], low, high = 1, along[k], along[k]
        low, high = min(low, along[k]), max(high, along[k])
    return starts.cumsum()


def numbered(names: list[str]) -> tuple[Indices, list[str]]:
    """Each one's position among the distinct names, as they first appear, whatever their case."""
    first: dict[str, int] = {}
    positions = np.array([first.setdefault(loosely(name), len(first)) for name in names])
    return positions, [names[i] for i in np.unique(positions, return_index=True)[1]]


def with_specimens(
    problem: Problem, section: ProblemSection, table: Table, of_rows: list[str]
) -> Problem:
    """`of_rows` are the labels of the table's rows."""
    wanted = {name: section.parameters[name].scatter for name in section.parameters}
    for name in [name for name, scatter in wanted.items() if scatter]:
        if name in problem.knowledge.fixed:
            raise InputError(f"problem.parameters.{name} is fixed, so it cannot scatter")
        if section.specimen is None:
            raise InputError(f"problem.parameters.{name}.scatter needs problem.specimen")
    if section.specimen is None:
        return problem
    observed = problem.observations
    if blank := [row for row in observed.site if not of_rows[row]]:
        raise InputError(
            f"{table.label} has no {section.specimen} at {table.places_of(blank)}. "
            "Every row with a value must name its specimen"
        )
    specimen, names = numbered([of_rows[row] for row in observed.site])
    scattered = tuple(name for name in problem.parameters.names if wanted[name] is not False)
    notes = [
        f"There is only one specimen, {names[0]}, so how specimens differ is known only from "
        "prior.scatter_sigma."
    ] * (len(names) == 1 and bool(scattered))
    return replace(
        problem,
        observations=replace(observed, specimen=specimen),
        specimens=tuple(names),
        specimen_column=section.specimen,
        scattered=scattered,
        notes=(*problem.notes, *notes),
    )
