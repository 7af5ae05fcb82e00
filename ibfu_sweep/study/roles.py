"""Guessing what each column of a user's tables is."""

import re
from dataclasses import dataclass, field

import numpy as np

from ..engine.linalg import Array
from ..errors import InputError
from .tables import Table, loosely

_LABEL = re.compile(r"(.*[ _.])?(id|index|idx|row|run|case|no|rep|replicate|seed)|unnamed: \d+|#|")
_OUTPUT = re.compile(r"y[fc]?|out(put)?|response|result|target|qoi")
_ERROR = re.compile(r"(.*[ _.])?(sd|std|stdev|sigma|err|error|unc|uncertainty)([ _.].*)?")


@dataclass
class Roles:
    inputs: dict[str, str]  # each one's name among the simulations, and among the observations
    output: tuple[str, str]  # likewise
    parameters: dict[str, Array] = field(default_factory=dict)  # with their simulated values
    noise_sd: str | None = None  # a column that may be one
    unused: list[str] = field(default_factory=list)  # each with the reason


def guess(observed: Table, simulated: Table | None) -> Roles:
    """Columns pair up by name, or failing that by position, with the output last."""
    unused: list[str] = []
    ours = list(_numeric(observed, "observations", unused))
    theirs = _numeric(simulated, "simulations", unused) if simulated else {}
    known = {loosely(name): name for name in theirs}
    errors = [
        name for name in ours if _ERROR.fullmatch(loosely(name)) and loosely(name) not in known
    ]
    errors = errors if len(ours) - len(errors) > 1 else []
    ours = [name for name in ours if name not in errors]
    if len(ours) < 2:
        raise InputError(f"{observed.label} needs columns of numbers for an input and an output")
    if simulated is None:
        output = _output(ours)
        inputs = {name: name for name in ours if name != output}
        return Roles(inputs, (output, output), {}, next(iter(errors), None), unused)

    pairs = {known[loosely(name)]: name for name in ours if loosely(name) in known}
    spare = [name for name in ours if name not in pairs.values()]
    free = [name for name in theirs if name not in pairs]
    last = _output(ours)
    if last in spare and free and (len(pairs) < 2 or _output(list(theirs)) in free):
        pairs[free.pop(free.index(_output(free)))] = spare.pop(spare.index(last))
    if len(pairs) < 2:
        pairs |= {free.pop(0): spare.pop(0) for _ in range(min(len(spare), len(free)))}
    unused += [f"{name} in the observations, which the simulations lack" for name in spare]
    unused += [
        f"{name} in the simulations, which never varies"
        for name in free
        if not np.ptp(theirs[name])
    ]
    parameters = {name: theirs[name] for name in free if np.ptp(theirs[name])}
    if len(pairs) < 2 or not parameters:
        raise InputError(
            f"{simulated.label} must have the observations' inputs and output, and a column for "
            f"each parameter. It has {', '.join(theirs)}, and they have {', '.join(ours)}"
        )
    seen = _output([name for name in ours if name in pairs.values()])
    output = next(name for name in pairs if pairs[name] == seen)
    inputs = {name: pairs[name] for name in theirs if name in pairs and name != output}
    return Roles(inputs, (output, seen), parameters, next(iter(errors), None), unused)


def _output(names: list[str]) -> str:
    return next((name for name in names[::-1] if _OUTPUT.fullmatch(loosely(name))), names[-1])


def _numeric(table: Table, role: str, unused: list[str]) -> dict[str, Array]:
    """The finite values of each column that is neither text nor a label."""
    found = {}
    for column in table.columns:
        if _LABEL.fullmatch(loosely(column.name)) or column.is_text():
            unused += [f"{column.name} in the {role}, which is text or a label"] * bool(column.name)
        elif np.isfinite(values := column.numbers()).any():
            found[column.name] = values[np.isfinite(values)]
    return found
