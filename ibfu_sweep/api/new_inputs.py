"""A user's table of inputs, at which a stored run is asked something."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..analysis.stored_runs import StoredRuns
from ..engine.linalg import Array, Indices
from ..errors import InputError
from ..study.problem import Problem
from ..tables import dates
from ..tables.categories import coded
from ..tables.reading import Source, read_table
from ..tables.table import Column, Table, unit_notes

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NewInputs:
    x: Array
    site: Indices  # each one's row in the table, from 0
    table: Table | None = None  # as it was read

    @classmethod
    def read(cls, stored: StoredRuns, at: Source | None, role: str = "inputs") -> "NewInputs":
        problem, inputs = stored.problem, stored.problem.inputs
        if not inputs.names:
            return cls(np.empty((1, 0)), np.zeros(1, dtype=np.intp))
        if at is None:
            raise InputError(f"give a table of {', '.join(inputs.names)} to predict at, with --at")
        table = read_table(at, role).headed_for(inputs.names + problem.observed_inputs)
        whole = table = table if table.names else table.named(inputs.names)
        names = {
            name: next((k for k in _spellings(problem, name) if table.has(k)), name)
            for name in inputs.names
        }
        table = coded(table, {names[name]: levels for name, levels in inputs.levels.items()})
        given = {name: table.column(names[name]) for name in inputs.dates}
        formats = _section(stored).get("inputs", {})
        for name, column in given.items():
            written = formats.get(name, {}).get("date_format")
            table = table.with_column(column, dates.in_days(column, name, written))
        x, site, notes = table.complete_rows(list(names.values()))
        for name in inputs.logged:
            table.require_positive(name, x[:, inputs.names.index(name)], site, "its log is taken")
        for name, heading in names.items():
            ours = Column(name, [], "the study", [], below=problem.label(name).unit)
            notes += unit_notes(name, [ours, whole.column(heading)])
        for note in [*notes, *_beyond(problem, x)]:
            _log.warning(note)
        return cls(x, site, whole)

    def known_sds(self, stored: StoredRuns) -> Array:
        """Of a reading of each output at each row. NaN where the fit has estimated the noise."""
        problem, section, parts = stored.problem, _section(stored), []
        for j, output in enumerate(problem.outputs):
            own = section.get("outputs", {}).get(output.name, {})
            column = own.get("noise_sd", section.get("noise_sd"))
            if not output.known_noise:
                parts.append(np.full(len(self.x), np.nan))
            elif isinstance(column, str) and self.table and self.table.has(column):
                parts.append(self.table.column(column).numbers()[self.site])
                self.table.require_positive(
                    column, np.nan_to_num(parts[-1]), self.site, "it is an sd"
                )
            else:
                parts.append(self._of_nearest(problem, j, column))
        return np.concatenate(parts)

    def _of_nearest(self, problem: Problem, output: int, column: object) -> Array:
        observed, encode = problem.observations, problem.inputs.encode
        assert observed.noise_sd is not None
        sds = observed.noise_sd[own := observed.output == output]
        if np.ptp(sds) > 1e-9 * sds.max():
            remedy = f" To state it, add the column {column!r}." * isinstance(column, str)
            _log.warning(
                f"The known error of {problem.outputs[output].name} differs between observations, "
                f"so a new reading is given that of the nearest.{remedy}"
            )
        return sds[KDTree(encode(observed.x[own])).query(encode(self.x))[1]]


def _section(stored: StoredRuns) -> dict:
    return stored.folder.manifest()["study"]["problem"]


def _spellings(problem: Problem, name: str) -> list[str]:
    observed, label = problem.observed_inputs[problem.inputs.names.index(name)], problem.label(name)
    return [name, observed, f"x_{name}", f"{name} ({label.unit})", label.axis, label.text]


def _beyond(problem: Problem, x: Array) -> list[str]:
    inputs = problem.inputs
    seen = [
        [problem.observations.x[:, i], *(runs.values(i) for runs in problem.runs)]
        for i in range(len(inputs.names))
    ]
    low, high = inputs.scale(np.array([[f(np.concatenate(s)) for s in seen] for f in (min, max)]))
    count = int(((inputs.scale(x) < low - 0.02) | (inputs.scale(x) > high + 0.02)).any(1).sum())
    notes = [f"{count} of {len(x)} inputs lie outside all the data: they are extrapolated."]
    uncovered = int((~problem.covers(*problem.for_each_output(x))).sum())
    return notes * bool(count) + [
        f"{uncovered} values lie beyond the simulated curves, and are left empty."
    ] * bool(uncovered)
