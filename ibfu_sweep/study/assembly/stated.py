"""From the keys in which a study states what is known, to `Knowledge`."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...errors import InputError, suggest
from ..knowledge import Knowledge, Prior
from ..problem import rounded
from ..schema import ParameterSection, ProblemSection
from ..variables import Variables

_LEAST_KEPT = 1e-4  # of a prior, by its bounds
_CENTRAL = np.array([0.005, 0.995])  # the part of a prior that serves as a range


def fixed_values(section: ProblemSection) -> dict[str, float]:
    fixed = {}
    for name, options in section.parameters.items():
        if options.fixed is None:
            continue
        for key in ("prior", "best", "varies"):
            if getattr(options, key) is not None:
                raise InputError(f"problem.parameters.{name} is fixed, so it takes no {key}")
        low, high = options.bounds or (-np.inf, np.inf)
        if not low <= options.fixed <= high:
            raise InputError(
                f"{name} is fixed at {options.fixed:g}, outside its bounds [{low:g}, {high:g}]"
            )
        fixed[name] = rounded(options.fixed)
    if len(fixed) == len(section.parameters):
        raise InputError("every parameter is fixed, so there is nothing to calibrate")
    return fixed


def bell(name: str, options: ParameterSection, logged: bool) -> Prior | None:
    """A parameter's normal or log-normal prior, neither of which depends on its range."""
    if not isinstance(given := options.prior, dict):
        return None
    low, high = options.bounds or (-np.inf, np.inf)
    low = max(low, 0.0) if logged or "median" in given else low
    numbers = {key: rounded(value) for key, value in given.items()}
    if "median" in given:
        prior = Prior("lognormal", numbers["median"], numbers["spread"], low, high)
    else:
        prior = Prior("normal", numbers["mean"], numbers["sd"], low, high)
    if prior.kept < _LEAST_KEPT:
        raise InputError(
            f"the prior of {name} has next to no mass from {low:g} to {high:g}, where its bounds"
            f"{' and its log scale' * logged} keep it. Check that they use the same units"
        )
    return prior


def with_default_range(name: str, options: ParameterSection) -> ParameterSection:
    """For a parameter that no table of runs gives one."""
    if options.range or not (prior := bell(name, options, options.log)):
        return options
    with np.errstate(over="ignore"):
        low, high = (rounded(end) for end in prior.quantile(_CENTRAL))
    if not -np.inf < low < high < np.inf:
        raise InputError(f"the prior of {name} is too narrow or too wide to give it a range")
    return options.model_copy(update={"range": [low, high]})


def bears_log_scale(name: str, options: ParameterSection) -> bool:
    """Whether its prior would mean the same on one."""
    prior = bell(name, options, logged=False)
    return options.prior is None or bool(prior and prior.share_within(-np.inf, 0) < _LEAST_KEPT)


def priors_of(given: Mapping[str, ParameterSection], parameters: Variables) -> dict[str, Prior]:
    priors = {}
    for k, name in enumerate(parameters.names):
        options, logged = given[name], name in parameters.logged
        if options.prior == "uniform":
            span = np.array([parameters.low[k], parameters.high[k]])
            low, high = span.clip(*options.bounds or (-np.inf, np.inf)).tolist()
            if low >= high:
                raise InputError(f"the prior of {name} is uniform over a range outside its bounds")
            centre = (low * high) ** 0.5 if logged else (low + high) / 2
            priors[name] = Prior("uniform", centre, high - low, low, high, logged)
        elif prior := bell(name, options, logged):
            if prior.kind == "lognormal" and options.best is not None and options.best <= 0:
                raise InputError(f"{name} has a log-normal prior, so its best must be above 0")
            priors[name] = prior
    return priors


def knowledge_of(section: ProblemSection, parameters: Variables) -> Knowledge:
    priors, varies = priors_of(section.parameters, parameters), {}
    for name in parameters.names:
        given = section.parameters[name].varies
        given = name not in priors if given is None else given
        if given is not True:
            key = f"problem.parameters.{name}.varies"
            varies[name] = among_inputs(given or [], list(section.inputs), key)
    correlations = _correlations(section, priors)
    constraints = tuple(dict.fromkeys(section.constraints or ()))
    return Knowledge(priors, varies, fixed_values(section), correlations, constraints)


def among_inputs(given: Collection[str], inputs: Sequence[str], key: str) -> tuple[str, ...]:
    """In the study's order."""
    for name in given:
        if name not in inputs:
            hint = suggest(name, inputs) if inputs else "The study has none."
            raise InputError(f"{key} names {name!r}, which is not an input. {hint}")
    return tuple(name for name in inputs if name in given)


def _correlations(
    section: ProblemSection, priors: Mapping[str, Prior]
) -> tuple[tuple[str, str, float], ...]:
    key, names = "problem.correlations", list(priors)
    matrix, found = np.eye(len(names)), dict[frozenset[str], tuple[str, str, float]]()
    for first, second, value in section.correlations or ():
        for name in (first, second):
            if name not in section.parameters:
                hint = suggest(name, section.parameters)
                raise InputError(f"{key} names {name!r}, which is not a parameter. {hint}")
            if name not in priors:
                raise InputError(f"{key} names {name}, which has no `prior` to correlate")
        if first == second:
            raise InputError(f"{key} pairs {first} with itself")
        if (pair := frozenset([first, second])) in found:
            raise InputError(f"{key} gives {first} and {second} twice")
        if not -1 < value < 1:
            raise InputError(
                f"{key} gives {value:g} for {first} and {second}. It must be above -1 and below 1"
            )
        found[pair] = (first, second, rounded(value))
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = value
    if found and np.linalg.eigvalsh(matrix)[0] < 1e-10:
        raise InputError(
            f"{key} contradict each other: their matrix is not positive definite. A pair that is "
            "not listed counts as 0, so list it too, or weaken the others"
        )
    return tuple(found.values())
