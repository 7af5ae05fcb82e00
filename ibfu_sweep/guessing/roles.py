"""Guessing what each column of a user's tables is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..engine.linalg import Array
from ..errors import InputError, suggest
from ..study.assembly import advice, curves, markers
from ..study.problem import Simulations
from ..tables import categories, dates
from ..tables.joining import LABEL, NAME
from ..tables.table import Table, loosely
from .by_products import by_products
from .dependence import outputs_among
from .patterns import curve_columns, spare_channels

_OUTPUT = re.compile(r"y[fc]?|out(put)?|response|result|target|qoi")
_ERROR = re.compile(r"(.*[ _.])?(sd|std|stdev|sigma|err|error|unc|uncertainty)([ _.].*)?")
Options = dict[str, Any]


@dataclass
class Roles:
    inputs: dict[str, Options]  # as the study file holds them, by their names in the simulations
    outputs: dict[str, Options]
    parameters: dict[str, Array] = field(default_factory=dict)  # with their simulated values
    noise_sd: str | None = None  # a column that may be one
    dates: set[str] = field(default_factory=set)  # loose names
    unused: list[str] = field(default_factory=list)  # each with the reason
    doubts: list[str] = field(default_factory=list)  # each with the option that settles it


@dataclass(frozen=True)
class Given:
    """What the user has said. None leaves it to be guessed."""

    inputs: Sequence[str] | None = None
    outputs: Sequence[str] | None = None
    specimen: str | None = None  # "" if there is none
    censored: str | None = None  # likewise. It may be "column=mark".

    @property
    def names(self) -> list[str]:
        return [*(self.inputs or ()), *(self.outputs or ())]


def guess(observed: Table, simulated: Table | None, given: Given, filed: Options) -> Roles:
    """Columns pair up by name, or failing that by position, with the output last.

    `filed` describes an output whose simulated curves are in a file of their own, if there is one.
    """
    roles = Roles({}, {})
    observed = _without_spares(_with_days(observed, roles), simulated, given, roles)
    simulated = simulated and _with_days(simulated, roles)
    named = given.inputs or (), given.outputs
    taken = curve_columns(observed, simulated, named, roles.inputs, roles.outputs)
    ours = _usable(observed, "observations", taken, given, roles)
    theirs = _usable(simulated, "simulations", taken, given, roles) if simulated else {}
    for name in given.names:
        if not _among(name, known := [*ours, *theirs, *roles.inputs, *roles.outputs]):
            raise InputError(f"neither table has a column {name!r}. {suggest(name, known)}")
    for name in [name for name, values in (ours | theirs).items() if values is None]:
        _place_text(name, observed, simulated, given, roles)
    numbers = [{k: v for k, v in each.items() if v is not None} for each in (ours, theirs)]
    seen = _without_errors(list(numbers[0]), [*theirs, *given.names], bool(simulated), roles)
    if simulated is None:
        _for_a_function(seen, given, roles)
    else:
        _for_a_table(seen, numbers[1], simulated, given, filed, roles)
    if not roles.outputs:
        raise InputError(f"{observed.label} needs a column of numbers for an output")
    _choose_logs(numbers, roles)
    return roles


def _without_spares(observed: Table, simulated: Table | None, given: Given, roles: Roles) -> Table:
    spare = spare_channels(observed)
    if any(_among(name, [*given.names, *(simulated.names if simulated else ())]) for name in spare):
        return observed
    roles.unused += [f"{', '.join(spare)} in the observations, which never vary"] * bool(spare)
    return replace(observed, columns=[each for each in observed.columns if each.name not in spare])


def _place_text(
    name: str, observed: Table, simulated: Table | None, given: Given, roles: Roles
) -> None:
    tables = [*filter(None, [simulated]), observed]
    columns = [table.column(name) for table in tables if table.has(name)]
    wanted = len(columns) == len(tables) and _may_be(name, given.inputs)
    if simulated is None and given.inputs is None:  # a text that never repeats is a label
        wanted = len(set(columns[0].texts())) < len(observed)
    if not wanted:
        roles.unused.append(f"{name}, which is text that only one table has, or a label")
    elif not _among(name, roles.inputs):
        roles.inputs[columns[0].name] = {"levels": list(categories.levels_in(columns))}


def _without_errors(names: list[str], taken: list[str], simulated: bool, roles: Roles) -> list[str]:
    """The observations' columns, but for those that look like standard deviations."""
    errors = [k for k in names if _ERROR.fullmatch(loosely(k)) and not _among(k, taken)]
    left = len(names) - len(errors)
    if errors and left + len(roles.outputs) > 0:
        enough = left > 1 or simulated or roles.outputs
        roles.noise_sd, errors = (errors[0], errors) if enough else (None, [])
    return [name for name in names if name not in errors]


def _choose_logs(numbers: list[dict[str, Array]], roles: Roles) -> None:
    for name, options in roles.outputs.items():
        both = [each[k] for each in numbers for k in (name, options.get("observed")) if k in each]
        if both and not roles.noise_sd and all(np.nanmin(values) > 0 for values in both):
            options |= {"log": True} if advice.wants_log(both[0][np.isfinite(both[0])]) else {}


def _for_a_function(seen: list[str], given: Given, roles: Roles) -> None:
    free = [name for name in seen if not _among(name, given.inputs or ())]
    if given.outputs is not None:
        outputs = [name for name in seen if _among(name, given.outputs)]
    elif given.inputs is not None or not free:
        outputs = free
    else:
        outputs = [] if roles.outputs else [_output(free)]
        if len(free) > 1:
            roles.doubts.append(
                "With no simulations, an input cannot be told from an output. If there are more "
                "outputs, name them all with --outputs."
            )
    roles.outputs |= {name: {} for name in outputs}
    for name in [name for name in seen if name not in outputs]:
        if _may_be(name, given.inputs):
            roles.inputs[name] = {}
        else:
            roles.unused.append(f"{name} in the observations, which you did not name")


def _for_a_table(
    seen: list[str],
    theirs: dict[str, Array],
    table: Table,
    given: Given,
    filed: Options,
    roles: Roles,
) -> None:
    pairs, free = _paired(seen, list(theirs), given, filed, roles)
    shared = {name: theirs[name] for name in theirs if name in pairs}
    _place_parameters(free, theirs, shared, given, roles)
    if not roles.parameters or not (pairs or roles.outputs):
        raise InputError(
            f"{table.label} must have the observations' inputs and output, and a column for "
            f"each parameter. It has {', '.join(theirs)}, and they have {', '.join(seen)}"
        )

    theta = np.column_stack([theirs[name] for name in roles.parameters])
    outputs = _outputs(shared, theta, pairs, seen, given, roles)
    for name, values in shared.items():
        options = {"observed": pairs[name]} if loosely(pairs[name]) != loosely(name) else {}
        if name in outputs:
            roles.outputs[name] = options
        elif _may_be(name, given.inputs) or _may_be(pairs[name], given.inputs):
            log = advice.wants_log(values[np.isfinite(values)])
            roles.inputs[name] = options | ({"log": True} if log else {})
        else:
            roles.unused.append(f"{name}, which you did not name")
    _mark_long_curves(table, shared, theta, roles)


def _paired(
    seen: list[str], theirs: list[str], given: Given, filed: Options, roles: Roles
) -> tuple[dict[str, str], list[str]]:
    """The observations' name for each simulated column that they have, and the other columns."""
    known = {loosely(name): name for name in theirs}
    pairs = {known[loosely(name)]: name for name in seen if loosely(name) in known}
    spare = [name for name in seen if name not in pairs.values()]
    free = [name for name in theirs if name not in pairs]
    if filed:
        _with_filed_curves(spare, given, filed, roles)
    if not roles.outputs:
        last, alone = _output(seen) if seen else "", len(pairs) + len(roles.inputs) < 2
        if last in spare and free and (alone or _output(theirs) in free):
            pairs[free.pop(free.index(_output(free)))] = spare.pop(spare.index(last))
        if len(pairs) + len(roles.inputs) < 2:
            pairs |= {free.pop(0): spare.pop(0) for _ in range(min(len(spare), len(free) - 1))}
    roles.unused += [f"{name} in the observations, which the simulations lack" for name in spare]
    return pairs, free


def _place_parameters(
    free: list[str], theirs: dict[str, Array], shared: dict[str, Array], given: Given, roles: Roles
) -> None:
    varied = {k: theirs[k] for k in free if len(np.unique(theirs[k][np.isfinite(theirs[k])])) > 1}
    others = by_products(varied, shared, list(theirs))
    others |= {name: "which is a date" for name in varied if loosely(name) in roles.dates}
    for name in free:
        if _among(name, given.names):
            raise InputError(f"the observations have no column {name!r}, which you named")
        if name in others:
            roles.unused.append(f"{name} in the simulations, {others[name]}")
        elif np.ptp(finite := theirs[name][np.isfinite(theirs[name])]):
            roles.parameters[name] = finite
        else:
            roles.unused.append(f"{name} in the simulations, which never varies")


def _outputs(
    shared: dict[str, Array],
    theta: Array,
    pairs: dict[str, str],
    seen: list[str],
    given: Given,
    roles: Roles,
) -> list[str]:
    """Of the columns that both tables have."""

    def named(among: Sequence[str]) -> list[str]:
        return [name for name in shared if _among(name, among) or _among(pairs[name], among)]

    if given.outputs is not None:
        return named(given.outputs)
    if given.inputs is not None:
        return [name for name in shared if name not in named(given.inputs)]
    outputs, doubtful = outputs_among(shared, theta)
    if not outputs and not roles.outputs:
        outputs = named([_output([name for name in seen if name in pairs.values()])])
        roles.doubts += [
            "The simulations do not show which column depends on the parameters, so "
            f"{outputs[0]} is taken for the output. If that is wrong, give --outputs."
        ] * (len(shared) > 1)
    roles.doubts += [
        f"It is unclear whether {name} is an input, as it is taken to be, or an output. "
        "--inputs or --outputs settles that."
        for name in doubtful
        if name not in outputs
    ]
    return outputs


def _with_filed_curves(spare: list[str], given: Given, filed: Options, roles: Roles) -> None:
    """The observations have two columns that the design lacks: the index, and the output."""
    outputs = [name for name in spare if _among(name, given.outputs or ())] or spare[-1:]
    indices = [name for name in spare if name not in outputs and _may_be(name, given.inputs)]
    if len(outputs) != 1 or len(indices) != 1:
        raise InputError(
            "with --curves, the observations need the curves' index and their output, beside the "
            f"inputs that the simulations have. They have {', '.join(spare) or 'no other column'}: "
            "choose with --inputs and --outputs"
        )
    roles.inputs[indices[0]], roles.outputs[outputs[0]] = {"curve": True}, filed
    spare[:] = [name for name in spare if name not in (*indices, *outputs)]


def _mark_long_curves(table: Table, shared: dict[str, Array], theta: Array, roles: Roles) -> None:
    names = [name for name in roles.inputs if name in shared]
    if not names or any(each.get("curve") for each in roles.inputs.values()):
        return
    levels = {name: each["levels"] for name, each in roles.inputs.items() if "levels" in each}
    x = categories.coded(table, levels).numbers([*names, *levels])
    y = next((shared[name] for name in roles.outputs if name in shared), np.zeros(len(x)))
    whole = np.isfinite(np.c_[x, theta, y]).all(1)
    runs = Simulations(x[whole], theta[whole], y[whole])
    axis = curves.likely_axis(runs, list(range(len(names)))) if whole.any() else None
    if axis is not None:
        roles.inputs[names[axis]]["curve"] = True


def _output(names: list[str]) -> str:
    return next((name for name in names[::-1] if _OUTPUT.fullmatch(loosely(name))), names[-1])


def _among(name: str, names: Any) -> bool:
    return loosely(name) in map(loosely, names)


def _may_be(name: str, listed: Sequence[str] | None) -> bool:
    return listed is None or _among(name, listed)


def _usable(
    table: Table, role: str, taken: set[str], given: Given, roles: Roles
) -> dict[str, Array | None]:
    """Each column's numbers, or None for text. It leaves out labels, and what is `taken`."""
    found: dict[str, Array | None] = {}
    for column in table.columns:
        asked = _among(column.name, given.names)
        if column.name in taken:
            continue
        unique = NAME.fullmatch(loosely(column.name)) and len(set(column.texts())) == len(table)
        whole = column.is_category() or all(text.isdigit() for text in column.texts())
        if (
            LABEL.fullmatch(loosely(column.name)) or (unique and whole and role == "simulations")
        ) and not asked:
            roles.unused += [f"{column.name} in the {role}, which is a label"] * bool(column.name)
        elif column.is_complex() and given.outputs is not None and not asked:
            continue
        elif column.is_category() and not column.is_complex():
            found[column.name] = None
        elif np.isfinite(values := column.numbers()).any():
            for _, marked in markers.sentinels(values, of_output=True):
                values[marked] = np.nan
            found[column.name] = values
    return found


def _with_days(table: Table, roles: Roles) -> Table:
    for column in filter(dates.holds_dates, table.columns):
        try:
            table = table.with_column(column, dates.in_days(column, column.name, None))
        except InputError as error:
            roles.doubts.append(f"{error}.")
            ranks = np.unique(column.texts(), return_inverse=True)[1]  # enough to find its role
            table = table.with_column(column, replace(column, cells=ranks.tolist()))
        roles.dates.add(loosely(column.name))
    return table
