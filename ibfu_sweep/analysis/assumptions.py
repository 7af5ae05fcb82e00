"""What a run assumes before it sees an observation, in sentences and in the user's units."""

import json
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from ..scoring.surprise import Surprise
from ..study.knowledge import Prior
from ..study.problem import Problem
from ..study.settings import Settings
from .laboratory import laboratory_lines
from .wording import listed

_INTERVAL = np.array([0.025, 0.975])


def assumption_lines(problem: Problem, settings: Settings) -> list[str]:
    known, lines = problem.knowledge, []
    for name in problem.every_parameter:
        if name in known.fixed:
            lines.append(
                f"Fixed: {name} = " + problem.label(name).amount(f"{known.fixed[name]:.12g}")
            )
        else:
            level, drift = _level(problem, settings, name), _drift(problem, settings, name)
            lines.append(f"Prior of {problem.label(name).keyed(name)}: {level}; {drift}")
    lines += [f"Correlation of {a} and {b}: {value:g}" for a, b, value in known.correlations]
    lines += [f"Constraint: {text}" for text in known.constraints]
    lines += laboratory_lines(problem, settings)
    inputs = settings.delta_inputs(problem)
    delta = f"may vary with {', '.join(inputs)}" if inputs else "a constant"
    return [*lines, f"Discrepancy: {'none' if inputs is None else delta}"]


def range_notes_on_best(problem: Problem, best: Sequence[float]) -> list[str]:
    parameters = problem.parameters
    return [
        f"The best estimate of {name}, {value:.4g}, is outside its range, {low:.4g} to {high:.4g}. "
        "Check its units, or widen the range."
        for name, value, low, high in zip(
            parameters.names, best, parameters.low, parameters.high, strict=True
        )
        if not low <= value <= high
    ]


def surprise_note(problem: Problem, settings: Settings, found: Surprise) -> str:
    name, names = problem.outputs[found.output].name, problem.parameters.names
    ways = {"above": found.above, "below": found.below}
    way = " and ".join(f"{count} {side}" for side, count in ways.items() if count)
    way = way if all(ways.values()) else max(ways, key=ways.__getitem__)
    some = " well-spread" * int(found.judged < (problem.observations.output == found.output).sum())
    stated = [each for each in names if each in problem.knowledge.priors]
    others = [each for each in names if each not in stated]
    anchored = bool(others) and settings.method != "koh"
    sigmas = [each for each in settings.medians_in_effect(problem) if each.endswith("sigma")]
    suspects = {
        f"the units of {name}": True,
        f"whether the prior of {_few(stated)} is misplaced or too narrow": stated,
        f"the {'`best`' if anchored else '`range`'} of {_few(others)}": others,
        f"the fixed value of {_few(list(problem.knowledge.fixed))}": problem.knowledge.fixed,
    }
    return (
        f"Outside the prior: {found.above + found.below} of {found.judged}{some} observations of "
        f"{name} lie beyond the central 95% of what the prior predicts ({way}). "
        f"Check {'; '.join(filter(suspects.get, suspects))}."
    ) + f" If those are right, raise {listed(sigmas, 'or')}." * bool(sigmas)


def _few(names: Sequence[str]) -> str:
    return listed(names, "or") if len(names) <= 4 else "a parameter"


def _level(problem: Problem, settings: Settings, name: str) -> str:
    parameters, k = problem.parameters, problem.parameters.names.index(name)
    if prior := problem.knowledge.priors.get(name):
        return _stated(prior)
    if settings.method == "koh":
        ends = np.clip([parameters.low[k], parameters.high[k]], *problem.bounds[:, k])
        return f"uniform{' in logs' * (name in parameters.logged)} from {_span(*ends)}"
    reach = np.outer([-1, 1], np.arange(len(settings.best)) == k) * _reach(settings, name)
    with np.errstate(over="ignore"):
        ends = parameters.unscale(parameters.scale(np.array(settings.best)) + reach)
    span = _span(*ends.clip(*problem.bounds)[:, k])
    return f"about its best estimate {settings.best[k]:.4g}, 95% from {span} by kappa_sigma"


def _stated(prior: Prior) -> str:
    kind = {"lognormal": "log-normal"}.get(prior.kind, prior.kind) + " in logs" * prior.log
    kind += f", cut to [{prior.low:.4g}, {prior.high:.4g}]" * (prior.kept < 0.999)
    ends = prior.quantile(_INTERVAL)
    return f"{kind}, median {prior.quantile(0.5):.{_digits(*ends)}g}, 95% from {_span(*ends)}"


def _drift(problem: Problem, settings: Settings, name: str) -> str:
    if not (inputs := settings.kappa_inputs(problem, name)):
        return "constant"
    return f"may drift{' from there' * (name in problem.knowledge.priors)} with {', '.join(inputs)}"


def _reach(settings: Settings, name: str) -> float:
    """The scaled distance within which kappa lies 95% of the time, over its sigma's hyperprior."""
    own = json.loads(settings.own_priors or "{}").get(name, {})
    median = own.get("kappa_sigma", settings.kappa_sigma)
    spread = own.get("kappa_sigma_spread", settings.kappa_sigma_spread)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        log_sigmas = spread * ndtri((np.arange(400) + 0.5) / 400)
        logs = np.linspace(0, 1 + 3 * spread, 400)
        below = ndtr(np.exp(logs[:, None] - log_sigmas)).mean(1)
        return median * float(np.exp(np.interp(_INTERVAL[1], below, logs)))


def _span(low: float, high: float) -> str:
    digits = _digits(low, high)
    return f"{low:.{digits}g} to {high:.{digits}g}"


def _digits(low: float, high: float) -> int:
    """Enough to tell the ends of a narrow interval apart."""
    return next((k for k in range(4, 12) if f"{low:.{k - 1}g}" != f"{high:.{k - 1}g}"), 12)
