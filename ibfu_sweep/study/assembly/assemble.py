"""From the [problem] section to a Problem: read the tables, and fill in the defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...engine.linalg import Array, Indices
from ...errors import InputError
from ...tables import categories
from ...tables.lines import Lines
from ...tables.table import unit_notes
from ..function import UserFunction
from ..labels import labels_of
from ..problem import Observations, Problem, Simulations, rounded
from ..schema import InputSection, ParameterSection, ProblemSection
from ..variables import Output, Variables
from . import advice, branches, specimens, stated
from .censoring import notes_on_limits, notes_on_pile
from .copies import without_copies
from .covariance import read_covariance
from .feasibility import notes_on_best, require_feasible
from .loops import find_loop
from .names import with_every_output
from .probe import probe
from .simulations import require_covered, runs_of
from .truth import read_truth
from .values import Reader, Values

MAX_OBSERVATIONS = 200_000
Levels = dict[str, tuple[str, ...]]


def assemble(
    section: ProblemSection, made: pd.DataFrame | None, timeout_s: float
) -> tuple[Problem, tuple[float, ...]]:
    """The problem, and each parameter's best estimate. `made` are the runs of a program.

    With no simulations and no function, it is an outline: enough to design runs by.
    """
    section = with_every_output(section)
    fixed, declared = stated.fixed_values(section), tuple(section.parameters)
    field = Reader(section, "observations")
    tables = [] if section.simulations is None else [Reader(section, "simulations")]
    tables += [] if made is None else [Reader(_as_table(section, made), "simulations")]
    levels = _levels(section, [*tables, field])
    observed, notes = _observations(section, field, tables, levels)
    runs = _simulations(section, tables, levels, observed, notes) if tables else []

    inputs = _inputs(section, levels, observed, runs, notes)
    inputs = replace(inputs, dates=_dates([field, *tables]))
    parameters, best, bounds = _parameters(section, runs, notes)
    knowledge = stated.knowledge_of(section, parameters)
    function, behaviour, simulated = None, None, [each.y.ravel() for each in runs]
    if not runs and section.simulator is None:
        simulated = [np.array([1.0, 3.0])] * len(observed)  # no scale is known yet
    elif not runs:
        function = UserFunction(section.simulator, {declared.index(k): fixed[k] for k in fixed})
        notes += _on_codes(section, levels)
        simulated, behaviour = probe(function, inputs, parameters, bounds, len(observed), timeout_s)
    for values, each in zip(observed, runs, strict=False):
        notes += advice.beyond_simulations(inputs, values.x, each)
        notes += advice.priors_beyond(knowledge.priors, parameters.names, each.theta)
    for name, values, outputs in zip(section.outputs, observed, simulated, strict=True):
        plain = not section.outputs[name].log and not section.outputs[name].noise_sd
        notes += advice.over_decades(name, values.y) * plain
        notes += notes_on_pile(field.table, name, values.x, values.y, values.row, values.censored)
        notes += advice.far_from_outputs(name, values.y, outputs) if runs or function else []

    observations = _stacked(section, inputs, observed, len(field.table))
    problem = Problem(
        inputs=inputs,
        parameters=parameters,
        bounds=bounds,
        outputs=tuple(map(partial(_output, section), section.outputs, observed, simulated)),
        observed_inputs=tuple(field.inputs.values()),
        observations=observations,
        runs=tuple(runs),
        function=function,
        behaviour=behaviour,
        truth=None if section.truth is None else read_truth(section, inputs, observations),
        notes=tuple(dict.fromkeys(notes)),
        reading=tuple(
            line
            for each in [field, *tables[: len(tables) - (made is not None)]]
            for line in each.description()
        ),
        knowledge=knowledge,
        declared=declared if fixed else (),
        lines=Lines.of(field.table),
        labels=labels_of(section),
    )
    problem = specimens.with_specimens(problem, section, field.table, field.specimens)
    require_feasible(problem, best)
    notes = [*notes_on_limits(observations, problem.outputs), *notes_on_best(problem, best)]
    return replace(problem, notes=(*problem.notes, *notes)), best


def _observations(
    section: ProblemSection, field: Reader, tables: list[Reader], levels: Levels
) -> tuple[list[Values], list[str]]:
    """Each output's values that are used, and notes on the others."""
    observed, notes = field.values(levels)
    outputs = {name: each.observed or name for name, each in section.outputs.items()}
    for name, heading in (field.inputs | outputs).items():
        headings = [(field.table, heading), *((k.table, name) for k in tables)]
        notes += unit_notes(name, [table.column(k) for table, k in headings if table.has(k)])
    specimen = specimens.numbered(field.specimens or [""] * len(field.table))[0]
    # A covariance has a row for every value, so it says that each is its own.
    if not section.keep_copies and section.noise_covariance is None:
        labelled = bool(section.specimen and field.table.has(section.specimen))
        observed, of_copies = without_copies(observed, field.table, specimen * labelled)
        notes += of_copies
    observed = [
        _used(section, *each, specimen) for each in zip(observed, section.outputs, strict=True)
    ]
    if (count := sum(len(each.y) for each in observed)) > MAX_OBSERVATIONS:
        raise InputError(
            f"{field.table.label} has {count} observed values. The limit is {MAX_OBSERVATIONS}"
        )
    if inputs := _for_loops(section, field, observed, levels, branches.OBSERVED_GAP):
        notes.append(
            f"{field.table.label} is a loop, but its branches are taken for one curve. To tell "
            f"them apart, add {branches.written(inputs)} to [problem.inputs], and to the simulator."
        )
    return observed, notes


def _for_loops(
    section: ProblemSection, reader: Reader, outputs: list[Values], levels: Levels, gap: float
) -> dict[str, dict[str, Any]]:
    """The inputs that the study lacks, if those values are loops."""
    names = list(section.inputs)
    axes = [] if branches.derived(section) else [i for i, k in enumerate(names) if k not in levels]
    for values in outputs:
        if loop := find_loop(values.x, values.y, reader.others(values), axes, gap):
            return branches.inputs_for(loop, names, [*names, *section.parameters, *section.outputs])
    return {}


def _on_codes(section: ProblemSection, levels: Levels) -> list[str]:
    return [
        f"{name} holds text, so it is a category, and the simulator is given "
        f"{', '.join(f'{k} for {text}' for k, text in enumerate(each))}. "
        f"List problem.inputs.{name}.levels to confirm that order, or to change it."
        for name, each in levels.items()
        if not section.inputs[name].levels
    ]


def _dates(readers: list[Reader]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name for each in readers for name in each.dates))
    for name, reader in product(names, readers):
        if name not in reader.dates:
            raise InputError(f"{name} holds dates in one table, and not in {reader.table.label}")
    return names


def _as_table(section: ProblemSection, made: pd.DataFrame) -> ProblemSection:
    long = {k: v.model_copy(update={"simulated_curves": None}) for k, v in section.outputs.items()}
    changes = {"simulations": made, "simulated_columns": None, "outputs": long}
    changes |= {"simulated_missing": [], "simulated_skip": []}
    return section.model_copy(update=changes)


def _levels(section: ProblemSection, readers: list[Reader]) -> Levels:
    """An input is a category if it lists its levels, or if the first table has text for it."""
    levels = {}
    for name, options in section.inputs.items():
        columns = [column for each in readers if (column := each.column_of(name))]
        if options.levels:
            levels[name] = categories.distinct(name, options.levels)
        elif columns and columns[0].is_category():
            levels[name] = categories.levels_in(columns)
        if name in levels and (options.range or options.log or options.curve or options.use):
            raise InputError(f"{name} is a category, so it takes no range, log, curve or use")
    return levels


def _used(section: ProblemSection, values: Values, output: str, specimen: Indices) -> Values:
    """Those that each input's `use` and `every` keep. `specimen` is that of each row."""
    kept = np.ones(len(values.y), dtype=bool)
    for i, (name, options) in enumerate(section.inputs.items()):
        low, high = options.use or (-np.inf, np.inf)
        kept &= ~((values.x[:, i] < low) | (values.x[:, i] > high))
        if not kept.any():
            raise InputError(f"problem.inputs.{name}.use leaves no observation of {output}")
    for i, options in enumerate(section.inputs.values()):
        if options.every:
            others = np.c_[np.nan_to_num(np.delete(values.x, i, 1)), specimen[values.row], kept]
            curve = np.unique(others, axis=0, return_inverse=True)[1].ravel()
            places = np.c_[curve, np.nan_to_num(values.x[:, i])]
            points, point = np.unique(places, axis=0, return_inverse=True)
            rank = np.arange(len(points)) - points[:, 0].searchsorted(points[:, 0])
            kept &= rank[point.ravel()] % options.every == 0
    return values.pick(kept)


def _simulations(
    section: ProblemSection,
    tables: list[Reader],
    levels: Levels,
    observed: list[Values],
    notes: list[str],
) -> list[Simulations]:
    """`notes` gains what was left out."""
    each_table = []
    for table in tables:
        simulated, left_out = table.values(levels)
        if more := _for_loops(section, table, simulated, levels, branches.SIMULATED_GAP):
            raise branches.Looped(more, table.table.label)
        notes += left_out
        each_table.append(simulated)
        for values, (k, name) in product(simulated, enumerate(section.parameters)):
            if section.parameters[name].log:
                table.table.require_positive(
                    name, values.theta[:, k], values.row, "its log is taken"
                )
    simulated = [reduce(Values.joined, parts) for parts in zip(*each_table, strict=True)]
    plain = len(observed) == 1 and not levels and section.noise_covariance is None
    plain &= observed[0].axis is None and not any(each.log for each in section.inputs.values())
    found = []
    for name, values, seen in zip(section.outputs, simulated, observed, strict=True):
        label = " and ".join(each.table.label for each in tables)
        label += f", for {name}," * (len(observed) > 1)
        runs, said = runs_of(values, section, label, levels, plain)
        require_covered(runs, seen, name, section, levels)
        found.append(runs)
        notes += said
    return found


def _inputs(
    section: ProblemSection,
    levels: Levels,
    observed: list[Values],
    runs: list[Simulations],
    notes: list[str],
) -> Variables:
    """`notes` gains each log scale that was chosen here."""
    given, spans, logged = dict(section.inputs), [], []
    for i, (name, options) in enumerate(section.inputs.items()):
        seen = np.concatenate([values.x[:, i] for values in observed])
        seen = seen[np.isfinite(seen)]
        spans.append(np.concatenate([each.values(i) for each in runs]) if runs else seen)
        free = bool(runs) and all(each.axis != i for each in runs)  # and not a curve's index
        if not runs and section.simulator is None:  # the design will follow the observations
            free = not options.curve
        least = min(spans[-1].min(), seen.min(initial=np.inf), (options.range or [1])[0])
        if name in levels:
            given[name] = InputSection(range=[0.0, max(1.0, len(levels[name]) - 1.0)])
        elif options.log and least <= 0:
            raise InputError(f"{name} has log = true, so it must be above 0, and it is {least:g}")
        elif options.log:
            logged.append(name)
        elif options.log is None and free and least > 0 and advice.wants_log(spans[-1]):
            logged.append(name)
            notes.append(advice.of_log_scale(f"inputs.{name}", chosen=True))
    indices = {each.axis for each in runs} | {each.axis for each in observed}
    along = [k for i, (k, v) in enumerate(section.inputs.items()) if v.curve or i in indices]
    inputs = _variables("inputs", given, spans, logged)
    return replace(
        inputs, levels=levels, curves=tuple(along), derived=tuple(branches.derived(section))
    )


def _parameters(
    section: ProblemSection, runs: list[Simulations], notes: list[str]
) -> tuple[Variables, tuple[float, ...], Array]:
    """The free ones, with their best estimates and bounds. `notes` gains each log scale chosen."""
    theta = np.vstack([each.theta for each in runs]) if runs else None
    given = {
        name: options if runs else stated.with_default_range(name, options)
        for name, options in section.parameters.items()
        if options.fixed is None
    }
    logged = []
    for k, (name, options) in enumerate(given.items()):
        positive = min([*(options.range or []), 1 if options.best is None else options.best]) > 0
        spread = not options.log and theta is not None and advice.wants_log(theta[:, k])
        chosen = spread and positive and "log" not in options.model_fields_set
        chosen = chosen and stated.bears_log_scale(name, options)
        logged += [name] * (options.log or chosen)
        notes += [advice.of_log_scale(f"parameters.{name}", chosen)] * spread
    parameters = _variables("parameters", given, None if theta is None else list(theta.T), logged)
    middle = np.full(len(given), 0.5) if theta is None else parameters.scale(theta).mean(0)
    # Without logs, this avoids the rounding of the way there and back.
    centres = theta.mean(0) if theta is not None and not logged else parameters.unscale(middle)
    for name, prior in stated.priors_of(given, parameters).items():
        centres[parameters.names.index(name)] = prior.quantile(0.5)
    best = [c if v.best is None else v.best for v, c in zip(given.values(), centres, strict=True)]
    bounds = np.array([each.bounds or [-np.inf, np.inf] for each in given.values()]).T
    return parameters, tuple(rounded(value) for value in best), bounds


def _variables(
    key: str,
    given: Mapping[str, InputSection | ParameterSection],
    values: Sequence[Array] | None,
    logged: list[str],
) -> Variables:
    ranges = []
    for i, (name, options) in enumerate(given.items()):
        if options.range:
            ranges.append(options.range)
        elif values is None:
            raise InputError(f"problem.{key}.{name} needs a range, as no table of runs gives one")
        else:
            low, high = values[i].min(), values[i].max()
            # Any width serves an input that never varies.
            ranges.append([low, high if high > low else low + (abs(low) or 1)])
        if name in logged and ranges[-1][0] <= 0:
            raise InputError(f"problem.{key}.{name} has log = true, so its range must be above 0")
    lows, highs = np.array(ranges, dtype=float).reshape(-1, 2).T
    return Variables(tuple(given), lows, highs, tuple(logged))


def _output(section: ProblemSection, name: str, observed: Values, simulated: Array) -> Output:
    options = section.outputs[name]
    if options.log:
        if not (simulated > 0).any():
            raise InputError(f"the log of {name} needs a simulator whose output is above 0")
        simulated = np.log(simulated[simulated > 0])
    spread = float(simulated.std())
    if not spread > 1e-13 * np.abs(simulated).max():
        raise InputError(f"the simulator's {name} is constant, so there is nothing to calibrate")
    known = options.noise_sd is not None or section.noise_covariance is not None
    lacks = [k for k, x in zip(section.inputs, observed.x[0], strict=True) if np.isnan(x)]
    return Output(name, options.scale or rounded(spread, 9), bool(options.log), known, lacks)


def _stacked(
    section: ProblemSection, inputs: Variables, observed: list[Values], rows: int
) -> Observations:
    """A value with no place along a curve, such as a peak, takes the middle of that input."""
    names = ("x", "y", "row", "noise_sd", "censored")
    x, y, site, sd, sides = (np.concatenate([getattr(each, k) for each in observed]) for k in names)
    x = np.where(np.isnan(x), inputs.unscale(np.full(x.shape[1], 0.5)), x)
    output = np.arange(len(observed)).repeat([len(each.y) for each in observed])
    found = Observations(x, y, site, output, None if np.isnan(sd).all() else sd)
    found = replace(found, censored=sides) if sides.any() else found
    if section.noise_covariance is None:
        return found
    covariance = read_covariance(section.noise_covariance, found, rows, len(observed))
    return replace(found, noise_sd=np.sqrt(covariance.diagonal()), covariance=covariance)
