"""Splitting observations for cross-validation. It looks only at the inputs, never at y."""

import math
from typing import Any

import numpy as np

from ..engine.linalg import Array, Indices
from ..errors import InputError, suggest
from ..study.problem import Problem
from ..study.schema import CvSection

_ALONG = ("block", "extrapolate")  # the schemes that follow one input


def split(problem: Problem, cv: CvSection, along: str | None = None) -> list[Indices]:
    """Each fold's held-out values. Replicates, and an input's outputs, are held out together.

    So is each specimen, or else each curve whose errors run together `along` an input, unless
    `cv.by` or the scheme says otherwise.
    """
    if cv.by and cv.scheme in _ALONG:
        raise InputError(f"cv.by is not for the scheme {cv.scheme!r}, which follows cv.input")
    distinct, group = np.unique(_keys(problem, cv, along), axis=0, return_inverse=True)
    if len(distinct) < 2:
        what = f"values of {', '.join(cv.by)}" if cv.by else "distinct inputs"
        raise InputError(f"cross-validation needs observations at two or more {what}")
    order = np.random.default_rng(cv.seed).permutation(len(distinct))
    if cv.scheme == "loo":
        folds = list(np.arange(len(distinct))[:, None])
    elif cv.scheme == "kfold":
        folds = np.array_split(order, min(cv.folds, len(order)))
    elif cv.scheme == "holdout":
        folds = [order[: _count(cv.share, len(order))]]
    else:
        values = _along(problem, cv, distinct)
        levels = np.unique(values)[:: -1 if cv.scheme == "extrapolate" and cv.end == "high" else 1]
        if cv.scheme == "block":
            blocks = np.array_split(levels, min(cv.folds, len(levels)))
        else:
            blocks = [levels[: _count(cv.share, len(levels))]]
        folds = [np.flatnonzero(np.isin(values, block)) for block in blocks]
    return [np.flatnonzero(np.isin(group.ravel(), fold)) for fold in folds]


def held_together(problem: Problem, cv: CvSection, along: str | None) -> Indices:
    """Numbers the groups of values that no fold parts."""
    return np.unique(_keys(problem, cv, along), axis=0, return_inverse=True)[1].ravel()


def _units(problem: Problem, along: str | None) -> np.ndarray | None:
    """Keys of the specimens, or else of the curves along that input, if there are several."""
    observed = problem.observations
    if observed.specimen is not None and np.ptp(observed.specimen):
        return observed.specimen[:, None]
    others = observed.x[:, [name != along for name in problem.inputs.names]]
    return others if along and np.ptp(others, axis=0).any() else None


def group_columns(problem: Problem, cv: CvSection, along: str | None) -> list[str]:
    """Of folds.parquet, that tell apart the groups which `cv` itself names, if it does."""
    if cv.scheme == "block":
        return ["fold"]
    names = _by(problem, cv, along) if cv.by else []
    return [f"x_{name}" if name in problem.inputs.names else "specimen" for name in names]


def _by(problem: Problem, cv: CvSection, along: str | None) -> list[str]:
    """The inputs, or the specimen's column, whose values make a group."""
    inputs, has_specimens = problem.inputs, problem.observations.specimen is not None
    names, labels = list(cv.by or inputs.names), [str(problem.specimen_column)] * has_specimens
    known = [*labels, *["specimen"] * has_specimens, *inputs.names]
    if names == ["curve"] and "curve" not in known:
        if not (indices := inputs.curves or [along] * bool(along)):
            raise InputError('cv.by = "curve" needs an input that has curve = true')
        names = [*(name for name in inputs.names if name not in indices), *labels]
    for name in set(names) - set(known):
        what = "an input" + " or the specimen" * has_specimens
        raise InputError(
            f"cv.by {name!r} is not {what}. {suggest(name, dict.fromkeys([*known, 'curve']))}"
        )
    return names


def _keys(problem: Problem, cv: CvSection, along: str | None) -> np.ndarray:
    """Values with the same key are held out together."""
    if not cv.by and cv.scheme not in _ALONG and (units := _units(problem, along)) is not None:
        return units
    observed, inputs = problem.observations, problem.inputs
    columns: dict[str, Any] = dict(zip(inputs.names, observed.x.T, strict=True))
    if names := _by(problem, cv, along):
        keys: list[Any] = [columns.get(name, observed.specimen) for name in names]
        return np.column_stack(keys)
    if inputs.names and len(np.unique(observed.site)) == len(observed.places()):
        return np.zeros((len(observed.y), 1))  # a long table with no other input is one curve
    # With nothing else to go by, each row of the table is an experiment, or each value of one row.
    return (observed.site if np.ptp(observed.site) or cv.by else observed.output)[:, None]


def _count(share: float, total: int) -> int:
    return min(total - 1, math.ceil(share * total - 1e-9))


def _along(problem: Problem, cv: CvSection, distinct: Array) -> Array:
    names = problem.inputs.names
    if not names:
        raise InputError(f"the scheme {cv.scheme!r} needs an input, and the problem has none")
    if cv.input is None and len(names) > 1:
        raise InputError(f"the scheme {cv.scheme!r} needs cv.input, one of: {', '.join(names)}")
    name = cv.input or names[0]
    if name not in names:
        raise InputError(f"cv.input {name!r} is not an input. {suggest(name, names)}")
    values = distinct[:, names.index(name)]
    if not np.ptp(values):
        raise InputError(f"cv.input {name!r} has one value in every observation")
    return values
