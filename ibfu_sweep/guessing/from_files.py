"""A new study's files, from a user's tables, and the lines that say what was guessed."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..study.assembly import advice, branches
from ..study.assembly.folders import is_folder, read_source
from ..study.assembly.loops import find_loop
from ..study.problem import Problem, rounded
from ..study.study import load_outline, load_study
from ..tables.reading import read_table, stack
from ..tables.table import Table, loosely
from ..tables.units import split_unit
from .laboratory.columns import set_apart
from .laboratory.files import curve_files, have_same_names
from .laboratory.keys import keys_for
from .roles import Given, Roles, guess
from .starter import MODEL, study_text

PathLike = str | os.PathLike[str]


def from_files(
    home: Path,
    observations: PathLike | Sequence[PathLike],
    simulations: PathLike | Sequence[PathLike] | None,
    curves: PathLike | None,
    given: Given,
    best: Mapping[str, float],
) -> tuple[dict[str, str], list[str]]:
    if curves is not None and simulations is None:
        raise InputError("--curves needs --simulations, the table that has a row for each run")
    whole = curves and str(Path(curves).expanduser().resolve())
    filed = {"simulated_curves": _near(str(whole), home)} if curves else {}
    tables = {"observations": observations, "simulations": simulations}
    paths = {
        k: _each(v, lambda p: str(Path(p).expanduser().resolve())) for k, v in tables.items() if v
    }
    sources = {role: _each(path, partial(_near, home=home)) for role, path in paths.items()}
    if stacked := curve_files(paths["observations"]):
        paths["observations"] = [{"file": path} for path in stacked]
        sources["observations"] = [{"file": _near(path, home)} for path in stacked]
    observed, simulated = _tables(paths, sources, given.names)
    paths["curves"] = whole
    if is_folder(paths["observations"]) and given == Given():  # its layout gives the roles
        given = Given(outputs=observed.names[-1:], specimen="", censored="")
    plain, marking = set_apart(observed, simulated, given)
    if simulated is None and given.inputs is None and given.outputs is None:
        given = replace(given, outputs=marking.outputs(plain))
    roles = guess(plain, simulated, given, filed)
    parameters = {name: _parameter(values) for name, values in roles.parameters.items()}
    roles.inputs |= _for_loops(paths, sources, roles, parameters)
    keys = keys_for(observed, marking, roles, given, partial(_observed, paths, sources, roles))
    sources |= keys.problem
    parameters = _with_best(parameters, best, of_runs=simulations is not None)
    units = _with_units({**roles.inputs, **roles.outputs, **parameters}, observed, simulated)

    lines = _on_roles(roles, parameters, best)
    lines += [f"  Units: {', '.join(units)}"] * bool(units)
    lines += [f"  {line}" for line in keys.lines]
    lines += [f"  Unused: {reason}" for reason in roles.unused]
    remarks = [k for each in filter(None, [observed, simulated]) for k in each.remarks + each.notes]
    if simulations is not None:
        remarks += _remarks(_section(paths, sources, roles, parameters) | keys.problem)
    remarks += keys.notes if simulations is None else ()
    lines += [f"  {line}" for line in dict.fromkeys(remarks)]
    lines += [f"  {doubt}" for doubt in roles.doubts]
    if roles.noise_sd:
        lines.append(f"  If {roles.noise_sd} holds standard deviations, give it as noise_sd.")
    lines += _on_layout(sources, stacked=bool(stacked))
    files = {}
    if simulations is None:
        sources["simulator"] = "model.py:eta"
        parameters = parameters or {"theta1": {"range": [0, 1], "best": 0.5}}
        what = "each parameter's range" if best else "its parameters"
        body = 'raise NotImplementedError("write your simulator here")'
        files["model.py"] = MODEL.format(body=body)
        lines.append(f"Put your simulator in model.py, and {what} in study.toml.")
    return files | {"study.toml": study_text(sources, roles, parameters, model=keys.model)}, lines


def _on_roles(roles: Roles, parameters: dict[str, Any], best: Mapping[str, float]) -> list[str]:
    lines = [
        "These are guesses. Mend any that are wrong in study.toml, or with --inputs and --outputs."
    ]
    inputs = [
        _described(k, v | ({"date": True} if loosely(k) in roles.dates else {}))
        for k, v in roles.inputs.items()
    ]
    lines.append(f"  Inputs: {', '.join(inputs) or 'none'}")
    outputs = ", ".join(_described(*each) for each in roles.outputs.items())
    lines.append(f"  Output{'s' * (len(roles.outputs) > 1)}: {outputs}")
    lines += [
        "  Parameter {}: {:.4g} to {:.4g}, best {:.4g}".format(name, *each["range"], each["best"])
        + " (the mean of its runs)" * (name not in best)
        + ", on a log scale" * ("log" in each)
        for name, each in parameters.items()
    ]
    return lines


def _with_units(quantities: dict[str, Any], observed: Table, simulated: Table | None) -> list[str]:
    """Each one's options gain the unit that a table gives it. It returns those, in words."""
    found = []
    for name, options in quantities.items():
        headings = [(observed, options.get("observed", name)), (simulated, name)]
        units = (table.column(k).unit for table, k in headings if table and table.has(k))
        if unit := next(filter(None, units), ""):
            options["unit"] = unit
            found.append(f"{split_unit(name)[0]} in {unit}")
    return found


def _on_layout(sources: dict[str, Any], *, stacked: bool) -> list[str]:
    lines = []
    if "observed_columns" in sources or "simulated_columns" in sources:
        why = (
            "The files share no header, so"
            if stacked and "observed_columns" in sources
            else "With no header,"
        )
        lines.append(f"  {why} columns are named by position. You may rename them.")
    if stacked:
        lines.append(
            '  If a condition differs between files, add it to each: { file = "a", T = 20 }.'
        )
    return lines


def _observed(
    paths: dict[str, Any], sources: dict[str, Any], roles: Roles, more: dict[str, Any]
) -> Problem | None:
    """The observations alone, as the study will read them."""
    outputs = {
        name: {k: v for k, v in options.items() if k != "simulated_curves"}
        for name, options in roles.outputs.items()
    }
    section = {
        "observations": paths["observations"],
        "observed_columns": sources.get("observed_columns"),
        "inputs": {name: {"log": False} | options for name, options in roles.inputs.items()},
        "outputs": outputs,
        "parameters": {"any parameter": {"range": [0, 1]}},
    }
    try:
        return load_outline({"problem": section | more}).problem
    except InputError:  # `check` will say
        return None


def _section(
    paths: dict[str, Any], sources: dict[str, Any], roles: Roles, parameters: dict[str, Any]
) -> dict[str, Any]:
    """[problem], with its paths whole."""
    filed = {"simulated_curves": paths.get("curves")}
    outputs = {k: v | filed if "simulated_curves" in v else v for k, v in roles.outputs.items()}
    tables = {role: paths[role] for role in ("observations", "simulations")}
    columns = {key: value for key, value in sources.items() if key.endswith("_columns")}
    return tables | columns | {"inputs": roles.inputs, "outputs": outputs, "parameters": parameters}


def _remarks(section: dict[str, Any]) -> list[str]:
    """On all that the study would leave out."""
    try:
        return list(load_study({"problem": section}).problem.notes)
    except InputError as error:
        return [f"The study cannot be used until this is mended: {error}."]


def _for_loops(
    paths: dict[str, Any], sources: dict[str, Any], roles: Roles, parameters: dict[str, Any]
) -> dict[str, Any]:
    """The inputs that tell a loop's branches apart. The simulations show whether they differ."""
    if "simulations" in paths:
        with suppress(InputError):  # it is said later
            study = load_study({"problem": _section(paths, sources, roles, parameters)})
            inputs = study.file.problem.inputs
            return {k: v.model_dump(exclude_none=True) for k, v in inputs.items() if v.follows}
    elif problem := _observed(paths, sources, roles, {}):
        names, seen = list(problem.inputs.names), problem.observations
        axes = [i for i, name in enumerate(names) if name not in problem.inputs.levels]
        if loop := find_loop(seen.x, seen.y, seen.output[:, None], axes, branches.OBSERVED_GAP):
            return branches.inputs_for(loop, names, [*names, *roles.outputs])
    return {}


def _with_best(
    parameters: dict[str, Any], best: Mapping[str, float], *, of_runs: bool
) -> dict[str, Any]:
    """For a function, these name its parameters, whose ranges are then only a start."""
    for name, value in best.items():
        if not math.isfinite(value):
            raise InputError(f"--best {name} must be a finite number")
        if not of_runs:
            half = abs(value) / 2 or 1
            parameters[name] = {"range": [rounded(value - half), rounded(value + half)]}
        elif name not in parameters:
            raise InputError(f"--best names {name!r}, no parameter. {suggest(name, parameters)}")
        parameters[name]["best"] = value
    return parameters


def _parameter(values: np.ndarray) -> dict[str, Any]:
    log = advice.wants_log(values)
    best = np.exp(np.log(values).mean()) if log else values.mean()
    options = {"range": [rounded(values.min()), rounded(values.max())], "best": rounded(best, 6)}
    return options | ({"log": True} if log else {})


def _described(name: str, options: dict[str, Any]) -> str:
    wording = {
        "observed": "observed as {}",
        "levels": "a category of {}",
        "log": "on a log scale",
        "date": "a date",
        "curve": "along which each run is a curve",
        "columns": "a curve, in the columns {}",
        "censored": "which a run-out cuts short",
        "simulated_curves": "with a curve for each run in {}",
        "direction_of": "whether {} is rising or falling, by the order of the rows",
        "cycle_of": "which counts the cycles of {}",
    }
    shown = {k: ", ".join(v) if k == "levels" else v for k, v in options.items() if k != "unit"}
    parts = [wording[key].format(value) for key, value in shown.items()]
    return f"{name} ({'; '.join(parts)})" if parts else name


def _tables(
    paths: dict[str, Any], sources: dict[str, Any], named: list[str]
) -> tuple[Table, Table | None]:
    """A table with no header gets names, which `sources` gains."""
    if all(map(is_folder, paths.values())) and len(paths) == 2:
        problem = load_study({"problem": paths}).problem
        inputs, output = problem.inputs.names, problem.output
        names = [*inputs, *problem.parameters.names, output]
        return (
            read_source(paths["observations"], "observations", [*inputs, output], None),
            read_source(paths["simulations"], "simulations", names, None),
        )
    observed = _observed_table(paths["observations"], sources)
    simulated = read_table(paths["simulations"], "simulations") if "simulations" in paths else None
    # Where several lines could be a header, the user's names and the other table's decide.
    observed = observed.headed_for([*named, *(simulated.names if simulated else ())])
    simulated = simulated and simulated.headed_for([*named, *observed.names])
    if simulated and not simulated.names and any(c.starts_with_text() for c in simulated.columns):
        # Its header is names and then bare numbers, one for each point of a curve.
        simulated = simulated.with_first_row_as_header()
        observed = observed if observed.names else observed.with_first_row_as_header()
    count = len(observed.columns) - 1
    if not observed.names:
        sources["observed_columns"] = _positional(observed)
        observed = observed.named(sources["observed_columns"])
    if simulated and not simulated.names:
        thetas = [f"theta{k + 1}" for k in range(len(simulated.columns) - count - 1)]
        sources["simulated_columns"] = [*observed.names[:-1], *thetas, observed.names[-1]]
        simulated = simulated.named(sources["simulated_columns"])
    return observed, simulated


def _observed_table(source: Any, sources: dict[str, Any]) -> Table:
    if not isinstance(source, list) or not isinstance(source[0], dict):
        return read_table(source, "observations")
    tables = [read_table(part["file"], "observations") for part in source]
    if not tables[0].names or not have_same_names(tables):
        sources["observed_columns"] = _positional(tables[0])
    return stack(source, "observations", sources.get("observed_columns"))


def _positional(observed: Table) -> list[str]:
    count = len(observed.columns) - 1
    return [*([f"x{i + 1}" for i in range(count)] if count > 1 else ["x"] * count), "y"]


def _each(paths: Any, change: Callable[[Any], str]) -> Any:
    if isinstance(paths, str | os.PathLike):
        return change(paths)
    return change(paths[0]) if len(paths) == 1 else list(map(change, paths))


def _near(path: str, home: Path) -> str:
    """Relative if it is close by, so that the study and its data can move together."""
    relative = os.path.relpath(path, home.resolve())
    return path if relative.startswith("../../") else relative
