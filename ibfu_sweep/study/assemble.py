"""From the [problem] section to a Problem: read the tables, and fill in the defaults."""

import warnings
from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from ..engine.linalg import Array
from ..errors import InputError
from .folders import read_source, with_folder_names
from .function import UserFunction
from .problem import Observations, Problem, Simulations, Truth, Variables, digest, rounded
from .schema import InputSection, ParameterSection, ProblemSection
from .tables import loosely, read_table

MAX_DISTINCT = 2000
MAX_OBSERVATIONS = 50_000
MAX_SIMULATIONS = 10_000
MAX_VARIABLES = 50  # inputs, and parameters
_DESIGN_POINTS = 512
_OTHER_UNITS = 50  # a ratio of sizes that suggests them


def assemble(section: ProblemSection) -> tuple[Problem, tuple[float, ...]]:
    """The problem, and each parameter's best estimate."""
    section = with_folder_names(section)
    _check_names(section)
    observed_inputs = [options.observed or name for name, options in section.inputs.items()]
    observations, notes = _observations(section, observed_inputs)
    simulations = None
    if section.simulations is not None:
        simulations, left_out = _simulations(section)
        notes += left_out

    inputs = _variables("inputs", section.inputs, (simulations or observations).x)
    runs = simulations.theta if simulations else None
    parameters = _variables("parameters", section.parameters, runs)
    middle = np.full(len(parameters.names), 0.5) if runs is None else parameters.scale(runs).mean(0)
    centres = parameters.unscale(middle)
    if simulations and not parameters.logged:
        centres = simulations.theta.mean(0)  # without the rounding of the way there and back
    options = section.parameters.values()
    best = [c if each.best is None else each.best for each, c in zip(options, centres, strict=True)]
    bounds = np.array([each.bounds or [-np.inf, np.inf] for each in options]).T

    function, behaviour = None, None
    if simulations:
        outputs = simulations.y
        notes += _beyond_simulations(inputs, observations, simulations)
    else:
        function = UserFunction(section.simulator)
        outputs, behaviour = probe(function, inputs, parameters, bounds)
    notes += _far_from_outputs(str(section.output), observations.y, outputs)
    if section.log_output:
        if not (outputs > 0).any():
            raise InputError("problem.log_output needs a simulator whose output is above 0")
        outputs = np.log(outputs[outputs > 0])
    spread = float(outputs.std())
    if not spread > 1e-13 * np.abs(outputs).max():
        raise InputError("the simulator's output is constant, so there is nothing to calibrate")

    problem = Problem(
        inputs=inputs,
        parameters=parameters,
        bounds=bounds,
        output=str(section.output),
        output_scale=section.output_scale or rounded(spread, 9),
        observed_inputs=tuple(observed_inputs),
        observations=observations,
        simulations=simulations,
        function=function,
        behaviour=behaviour,
        truth=None if section.truth is None else _truth(section, inputs, observations),
        notes=tuple(notes),
        log_output=section.log_output,
    )
    return problem, tuple(rounded(value) for value in best)


def _check_names(section: ProblemSection) -> None:
    if (section.simulations is None) == (section.simulator is None):
        raise InputError(
            "[problem] needs either simulations (a table of runs) or simulator (a function)"
        )
    for key in ("inputs", "parameters", "output"):
        if not getattr(section, key):
            raise InputError(f"problem.{key} is required")
    for key in ("inputs", "parameters"):
        if (count := len(getattr(section, key))) > MAX_VARIABLES:
            raise InputError(f"problem.{key} has {count} names. The limit is {MAX_VARIABLES}")
    names = [*section.inputs, *section.parameters, section.output]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name!r} has two roles among the inputs, parameters and output")


def _observations(section: ProblemSection, inputs: list[str]) -> tuple[Observations, list[str]]:
    names = [*inputs, str(section.observed_output or section.output)]
    if isinstance(section.noise_sd, str):
        names.append(section.noise_sd)
    table = read_source(section.observations, "observations", names, section.observed_columns)
    values, site, notes = table.complete_rows(names)
    if section.log_output:
        table.require_positive(names[len(inputs)], values[:, len(inputs)], site, "its log is taken")
    x, y = values[:, : len(inputs)], values[:, len(inputs)]
    noise_sd = None
    if isinstance(section.noise_sd, str):
        noise_sd = values[:, -1]
        table.require_positive(section.noise_sd, noise_sd, site, "it is a standard deviation")
    elif section.noise_sd is not None:
        noise_sd = np.full(len(y), section.noise_sd)
    if len(y) > MAX_OBSERVATIONS:
        raise InputError(
            f"{table.label} has {len(y)} observations. The limit is {MAX_OBSERVATIONS}"
        )
    if (count := len(np.unique(x, axis=0))) > MAX_DISTINCT:
        raise InputError(f"{table.label} has {count} distinct inputs. The limit is {MAX_DISTINCT}")
    return Observations(x, y, site, noise_sd), notes


def _simulations(section: ProblemSection) -> tuple[Simulations, list[str]]:
    names = [*section.inputs, *section.parameters, str(section.output)]
    table = read_source(section.simulations, "simulations", names, section.simulated_columns)
    values, rows, notes = table.complete_rows(names)
    logged = {name for name, options in section.parameters.items() if options.log}
    for name, column in zip(names, values.T, strict=True):
        if name in logged or (name == section.output and section.log_output):
            table.require_positive(name, column, rows, "its log is taken")
    q, d = len(section.inputs), len(section.parameters)
    if not d + 2 <= len(values) <= MAX_SIMULATIONS:
        raise InputError(
            f"{table.label} has {len(values)} complete runs. "
            f"The emulator takes from {d + 2} to {MAX_SIMULATIONS}"
        )
    runs = Simulations(values[:, :q], values[:, q:-1], values[:, -1])
    for name, column in zip(section.parameters, runs.theta.T, strict=True):
        if not np.ptp(column):
            raise InputError(
                f"{table.label}: {name} is {column[0]:g} in every run, so its effect is unknown. "
                "Vary it, or take it out of problem.parameters"
            )
    return runs, notes


def _variables(
    key: str, given: Mapping[str, InputSection | ParameterSection], values: Array | None
) -> Variables:
    ranges = []
    for i, (name, options) in enumerate(given.items()):
        if options.range:
            ranges.append(options.range)
        elif values is None:
            raise InputError(f"problem.{key}.{name} needs a range, as the simulator is a function")
        else:
            low, high = values[:, i].min(), values[:, i].max()
            # Any width serves an input that never varies.
            ranges.append([low, high if high > low else low + (abs(low) or 1)])
    lows, highs = np.array(ranges, dtype=float).T
    logged = tuple(name for name, options in given.items() if getattr(options, "log", False))
    for name, low in zip(given, lows, strict=True):
        if name in logged and low <= 0:
            raise InputError(f"problem.{key}.{name} has log = true, so its range must be above 0")
    return Variables(tuple(given), lows, highs, logged)


def _beyond_simulations(inputs: Variables, observed: Observations, runs: Simulations) -> list[str]:
    notes = []
    for name, x, simulated in zip(inputs.names, observed.x.T, runs.x.T, strict=True):
        low, high = simulated.min(), simulated.max()
        beyond = np.maximum(low - x, x - high)
        # A random design stops short of its range's ends by about its spacing.
        if count := int((beyond > min(0.02, 5 / len(simulated)) * (high - low)).sum()):
            far = " Check that both tables use the same units." * int(beyond.max() > high - low)
            notes.append(
                f"The emulator is extrapolating in {name}: it was simulated from {low:.4g} to "
                f"{high:.4g}, and {count} of {len(x)} observations lie outside that, as far as "
                f"{x[beyond.argmax()]:.4g}.{far}"
            )
    return notes


def _far_from_outputs(name: str, observed: Array, simulated: Array) -> list[str]:
    low, high = simulated.min(), simulated.max()
    beyond = np.median(np.maximum(low - observed, observed - high))
    smaller = _OTHER_UNITS * np.abs(observed).max() < np.median(np.abs(simulated))
    if beyond <= 3 * (high - low) and not (smaller and np.ptp(observed)):
        return []
    return [
        f"The observed {name} runs from {observed.min():.4g} to {observed.max():.4g}, but the "
        f"simulator's from {low:.4g} to {high:.4g}. Check that both use the same units."
    ]


def probe(
    function: UserFunction, inputs: Variables, parameters: Variables, bounds: Array
) -> tuple[Array, str]:
    """The function's finite outputs over a fixed Halton design in the ranges, and their hash."""
    from scipy.stats import qmc  # slow to import, and workers do not need it

    q = len(inputs.names)
    design = qmc.Halton(q + len(parameters.names), scramble=False).random(_DESIGN_POINTS + 1)[1:]
    x, theta = inputs.unscale(design[:, :q]), parameters.unscale(design[:, q:]).clip(*bounds)
    try:
        with warnings.catch_warnings(action="ignore"):
            outputs, again = (function(x.copy(), theta.copy()) for _ in range(2))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the simulator {function} raised {type(error).__name__}: {error}. It was given x of "
            f"shape {x.shape} and theta of shape {theta.shape}, all within their ranges"
        ) from error
    finite = np.isfinite(outputs)
    if not finite.any():
        raise InputError(f"the simulator {function} gives no finite value within the ranges")
    if not np.allclose(outputs[finite], again[finite], 1e-10, 1e-10 * outputs[finite].std()):
        raise InputError(
            f"the simulator {function} gives different outputs for the same arguments. "
            "Give a table of its runs as problem.simulations instead"
        )
    # Rounded, so that machines whose last digits differ agree on it.
    outputs, unit = outputs[finite], rounded(outputs[finite].std(), 6) or 1.0
    return outputs, digest([np.array(unit), np.flatnonzero(finite), (outputs / unit).round(7)])


def _truth(section: ProblemSection, inputs: Variables, observations: Observations) -> Truth:
    table = read_table(section.truth, "truth")
    names = [
        options.observed if options.observed in table.names else name
        for name, options in section.inputs.items()
    ]
    taken = "delta" in map(loosely, [*section.inputs, *section.parameters])
    delta = "discrepancy" if taken else "delta"
    values, _, _ = table.complete_rows([*map(str, names), *section.parameters, delta])
    q = len(names)
    gap, row = KDTree(inputs.scale(values[:, :q])).query(inputs.scale(observations.x))
    if gap.max() > 1e-5:
        where = dict(zip(inputs.names, observations.x[gap.argmax()].tolist(), strict=True))
        raise InputError(f"{table.label} has no complete row for the observation at {where}")
    return Truth(values[row, q:-1], values[row, -1])
