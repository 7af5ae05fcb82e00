"""Whether two problems have the same observations, whatever their order, names and inputs."""

from typing import NamedTuple

import numpy as np

from ..engine.linalg import Array, Indices
from ..study.problem import Problem

_CLOSE, _ROUNDED = 1e-9, 1e-4  # relative gaps: of equal numbers, and of a log that a user wrote


class Match(NamedTuple):
    rows: Indices  # the other's value for each of the first's
    log_stretch: Array  # for each of the first's: what turns the other's log density into its own


class Differ(Exception):
    """Its message says how."""


def match(first: Problem, other: Problem) -> Match:
    """An output of one may also be the log, in base e or 10, of the other's."""
    ours, theirs = first.observations, other.observations
    if len(ours.y) != len(theirs.y) or len(first.outputs) != len(other.outputs):
        raise Differ(f"they have {_size(first)} and {_size(other)}")
    names = [each.name for each in other.outputs]
    same_names = {each.name for each in first.outputs} == set(names)
    shared = [name for name in first.inputs.names if name in other.inputs.names]
    rows, stretch = np.empty(len(ours.y), np.intp), np.zeros(len(ours.y))
    for j, output in enumerate(first.outputs):
        here, x = _ordered(first, j, shared)
        there, other_x = _ordered(other, names.index(output.name) if same_names else j, shared)
        if len(here) != len(there):
            raise Differ(f"they have {len(here)} and {len(there)} values of {output.name}")
        rows[here], stretch[here] = there, _log_stretch(ours.y[here], theirs.y[there], output.name)
        if (ours.sides[here] != theirs.sides[there]).any():
            raise Differ(f"other values of {output.name} are censored")
        for name, one, two in zip(shared, x, other_x, strict=True):
            if not np.allclose(one, two, _CLOSE, 0):
                raise Differ(f"their values of {output.name} are at other values of {name}")
    return Match(rows, stretch * (ours.sides == 0))


def _size(problem: Problem) -> str:
    outputs = f" of {len(problem.outputs)} outputs" * problem.several
    return f"{len(problem.observations.y)} values{outputs}"


def _ordered(problem: Problem, output: int, names: list[str]) -> tuple[Indices, Array]:
    """An output's values from the least, and those inputs there. A level counts by its name."""
    observed, inputs = problem.observations, problem.inputs
    rows, columns = np.flatnonzero(observed.output == output), []
    for name in names:
        x = observed.x[rows, inputs.names.index(name)] * (name not in problem.outputs[output].lacks)
        if name in inputs.levels:
            x = np.unique(np.array(inputs.levels[name])[x.astype(int)], return_inverse=True)[1]
        columns.append(x)
    order = np.lexsort([observed.sides[rows], observed.y[rows], *columns])
    return rows[order], np.reshape(columns, (len(names), len(rows)))[:, order]


def _log_stretch(ours: Array, theirs: Array, name: str) -> Array:
    """The log of d theirs / d ours."""
    if np.allclose(ours, theirs, _CLOSE, 0):
        return 0 * ours
    for base in (1, np.log(10)):
        for plain, logs, sign in [(ours, theirs, -1), (theirs, ours, 1)]:
            if plain.min() > 0 and np.allclose(np.log(plain) / base, logs, _ROUNDED, _ROUNDED):
                return sign * np.log(base * plain)
    worst = np.abs(ours - theirs).argmax()
    raise Differ(f"where one has {name} = {ours[worst]:.10g}, the other has {theirs[worst]:.10g}")
