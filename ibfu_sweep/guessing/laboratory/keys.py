"""The keys that a new study gets for its specimens, run-outs and raw curves, and why."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...study.assembly.censoring import measured
from ...study.problem import Problem
from ...tables.table import Table, loosely
from ..roles import Given, Roles
from .columns import Marking
from .dense import Dense, dense_curves

_LIFE = re.compile(r"life|cycles|reversals|time|hours|\b(n|nf|n_f|2nf)\b")
_DERIVED = {"file": "each file", "row": "each row", "curve": "each curve"}
# Reads the observations with more keys of [problem]. None if they cannot be read yet.
Trial = Callable[[dict[str, Any]], Problem | None]


@dataclass
class Keys:
    problem: dict[str, Any] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)  # that say what was found
    notes: tuple[str, ...] = ()  # those of the observations, as the study will read them


def keys_for(observed: Table, marking: Marking, roles: Roles, given: Given, trial: Trial) -> Keys:
    """`roles` gains the columns that go unused, the doubts, and an output's own `censored`."""
    keys = Keys()
    _require_limits(observed, marking, roles)
    _place_flag(marking, roles, keys)
    specimen = marking.specimen or _of_layout(observed, marking, roles, given)
    keys.problem |= {"specimen": specimen} if specimen else {}
    problem = trial(keys.problem)
    dense = problem and dense_curves(problem)
    if dense and dense.repeated and given.specimen is None:
        keys.problem["specimen"] = "curve"
        problem = trial(keys.problem)
    if marking.names_rows and marking.names_rows != specimen:
        roles.unused.append(f"{marking.names_rows} in the observations, which is a label")
    roles.unused += marking.unused
    roles.doubts += marking.doubts
    keys.lines += _of_specimens(keys.problem.get("specimen"), observed, problem)
    keys.lines += _of_censoring(marking, problem)
    keys.notes = problem.notes if problem else ()
    if problem and dense and (dense.correlated or problem.specimens):
        _correlate(dense, problem, keys)
    return keys


def _require_limits(observed: Table, marking: Marking, roles: Roles) -> None:
    """Refuse an output that holds a word, such as BLQ, in place of its limit."""
    outputs = [loosely(options.get("observed", name)) for name, options in roles.outputs.items()]
    for name in marking.limited:
        if loosely(name) in outputs:
            measured(observed.column(name))


def _place_flag(marking: Marking, roles: Roles, keys: Keys) -> None:
    """Of several outputs, it is the life that a run-out cuts short."""
    if marking.censored is None:
        return
    lives = [name for name in roles.outputs if _LIFE.search(loosely(name))]
    if len(roles.outputs) > 1 and len(lives) == 1:
        roles.outputs[lives[0]]["censored"] = marking.censored
        return
    keys.problem["censored"] = marking.censored
    roles.doubts += [
        "The marks of run-outs apply to every output. Give `censored = false` to any that was "
        "measured in full."
    ] * (len(roles.outputs) > 1)


def _of_layout(observed: Table, marking: Marking, roles: Roles, given: Given) -> str | None:
    """A curve that has a file of its own, or a named row, is a specimen's."""
    if given.specimen is not None:
        return None
    if 2 <= len(set(observed.files)) <= len(observed) / 2:
        return "file"
    wide = any("columns" in options for options in roles.outputs.values())
    return marking.names_rows if wide and len(observed) > 1 else None


def _of_specimens(key: str | None, observed: Table, problem: Problem | None) -> list[str]:
    if key is None:
        return []
    source = f"labelled by {key}" if observed.has(key) else f"one for {_DERIVED[key]}"
    count = f"{len(problem.specimens)}, " if problem else ""
    return [
        f"Specimens: {count}{source}. The parameters may scatter between them. If they are not "
        "specimens, give --specimen ''."
    ]


def _of_censoring(marking: Marking, problem: Problem | None) -> list[str]:
    key, sides = marking.censored, problem.observations.censored if problem else None
    sources = []
    if isinstance(key, str):
        sources.append(f"as {key} marks them")
    elif key:
        verb, marks = ("is", key["right"]) if "right" in key else ("is not", key["none"])
        sources.append(f"where {key['column']} {verb} {' or '.join(marks)}")
    if marking.limited and sides is not None:
        sources.append(f"by the signs in {', '.join(marking.limited)}")
    if not sources:
        return []
    count = "some" if sides is None else f"{(sides != 0).sum()} of {len(sides)}"
    remedy = " If that is wrong, give --censored COLUMN=MARK, or --censored ''." * bool(key)
    return [f"Censored: {count} values are only limits, {', and '.join(sources)}.{remedy}"]


def _correlate(dense: Dense, problem: Problem, keys: Keys) -> None:
    found = f"Dense curves: about {dense.points} points along {dense.along}, whose errors may run"
    if problem.observations.censored is None:
        keys.model["noise_along"] = dense.along
        keys.lines.append(f"{found} together, so model.noise_along is set. Keep every point.")
    else:
        keys.lines.append(
            f"{found} together. model.noise_along cannot go with censored values, so the "
            "intervals may be too narrow."
        )
