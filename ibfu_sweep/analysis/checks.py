"""What the checks of a run's noise found, and the keys that would mend it."""

import numpy as np
import pandas as pd

from ..scoring.checks.finding import Finding, from_json
from ..study.problem import Problem
from ..study.settings import Settings
from .wording import listed

_MOST_DETAILED = 3  # wild values that are shown beside what was expected


def check_notes(problem: Problem, run: pd.Series) -> list[str]:
    """None for a run that an earlier release stored."""
    found = from_json(run.get("noise_checks"))
    return finding_notes(problem, Settings.from_columns(run, problem), found)


def finding_notes(problem: Problem, settings: Settings, found: list[Finding]) -> list[str]:
    notes = {"wild": _wild, "spread": _spread, "specimens": _specimens}
    notes |= {"correlated": _correlated, "misfit": _misfit}
    return [notes[each.check](problem, settings, each) for each in found]


def _wild(problem: Problem, settings: Settings, found: Finding) -> str:
    several, shown = found.count > 1, found.values[:_MOST_DETAILED]
    head = f"{found.count} wild values" if several else "A wild value"
    source = f" in {problem.lines.label}" if problem.lines else ""
    details = "; ".join(_detail(problem, found.output, *each) for each in shown)
    them = "they are mistakes" if several else "it is a mistake"
    text = (
        f"{head}{source}: {details}{_rest(problem, found)}. One such value can bend the whole fit. "
        f"If {them}, {_leaving_out(problem, found)}, and choose a new --out."
    )
    if settings.noise_along is None and problem.observations.covariance is None:
        text += ' Otherwise set model.noise = "student", under which wild values count for little.'
    return text


def _detail(problem: Problem, output: int, site: int, value: float, expected: float) -> str:
    """A line that holds a whole curve needs the point too."""
    observed, inputs = problem.observations, problem.inputs
    own = (observed.site == site) & (observed.output == output)
    x, place = observed.x[own], problem.place(site)
    for i in np.flatnonzero((x != x[:1]).any(0)).tolist():
        place += f" ({inputs.names[i]} = {inputs.shown(i, x[observed.y[own] == value][0, i])})"
    name = problem.outputs[output].name
    return f"at {place}, {name} is {value:.6g}, where the others suggest {expected:g}"


def _rest(problem: Problem, found: Finding) -> str:
    """Their places, unless the advice to skip them lists those."""
    if (count := found.count - _MOST_DETAILED) <= 0:
        return ""
    if problem.lines and problem.lines.skippable:
        return f"; and {count} more"
    places = [problem.place(site) for site, _, _ in sorted(found.values[_MOST_DETAILED:])]
    return f"; and {count} more, {'as ' * (len(places) < count)}at {listed(places)}"


def _leaving_out(problem: Problem, found: Finding) -> str:
    """A line that is skipped takes all its values with it."""
    lines, sites = problem.lines, sorted({site for site, _, _ in found.values})
    empty = "empty those cells" if found.count > 1 else "empty its cell"
    if not (lines and lines.skippable):
        return empty
    wildest = f"the {len(found.values)} wildest, " * (found.count > len(found.values))
    numbers = [lines.at(site)[1] for site in sites]
    skip = f"add {wildest}{numbers}{',' * bool(wildest)} to problem.observed_skip"
    shared = np.isin(problem.observations.site, sites).sum() > len(found.values)
    return f"{empty} (or, to drop the rest of the line too, {skip})" if shared else skip


def _spread(problem: Problem, settings: Settings, found: Finding) -> str:
    output, observed = problem.outputs[found.output], problem.observations
    key = f"problem.outputs.{output.name}.log" if problem.several else "problem.log_output"
    if output.log:
        return (
            f"The errors of {output.name} are not relative: on its log scale, the small values "
            "scatter far more than the great ones. Take out problem.log_output, or the output's "
            "`log = true`, and choose a new --out."
        )
    text = f"The spread of {output.name} grows with its size, so one noise sd does not suit it."
    column = "give each value's sd as a column, in noise_sd"
    simulated = problem.runs[found.output].y if problem.runs else np.ones(1)
    least = min(observed.y[observed.output == found.output].min(), simulated.min())
    if least <= 0 or found.reaches_zero:
        return f"{text} It has no log, as it or its simulator is not always above 0, so {column}."
    unstate = " and take noise_sd out" * output.known_noise
    return f"{text} Set {key} = true{unstate}, or {column}. Then choose a new --out."


def _specimens(problem: Problem, settings: Settings, found: Finding) -> str:
    return (
        f"The {found.curves} curves of {problem.outputs[found.output].name} along {found.along} "
        "differ as wholes, as specimens do. The fit counts every point as fresh evidence, so its "
        f"intervals are too narrow. To mend that, {_labelling(found)}, and choose a new --out."
    )


def _labelling(found: Finding) -> str:
    column = "name the column that labels the curves in problem.specimen"
    return f'set problem.specimen = "{found.specimen}" (or {column})' if found.specimen else column


def _correlated(problem: Problem, settings: Settings, found: Finding) -> str:
    return (
        f"The errors of {problem.outputs[found.output].name} run together along {found.along}: "
        "neighbours err in the same direction. The fit counts each as fresh evidence, so it may "
        f"take their wandering for a drift. To mend that, {_correlating(problem, settings, found)}."
    )


def _correlating(problem: Problem, settings: Settings, found: Finding) -> str:
    if problem.observations.censored is not None:
        return (
            f'set model.noise_along = "{found.along}". It cannot go with censored values, so keep '
            f"to a span that has none, with problem.inputs.{found.along}.use"
        )
    text = f'set model.noise_along = "{found.along}"'
    if settings.nu is not None:
        text += ' in place of model.noise = "student", with any wild lines in problem.observed_skip'
    return (
        text + f". So that each curve has its own errors, also {_labelling(found)}" * found.repeated
    )


def _misfit(problem: Problem, settings: Settings, found: Finding) -> str:
    freer = "Allow a discrepancy, with model.delta = true"
    if settings.method == "ib":
        freer = 'Allow a discrepancy, with model.method = "ibfu"'
    if (inputs := settings.delta_inputs(problem)) is not None:
        freer = "Raise delta_sigma or lower delta_length"
        freer = freer if found.along in inputs else f"Add {found.along} to model.delta"
    return (
        f"The residuals of {problem.outputs[found.output].name} run together along {found.along}: "
        f"the fit misses a smooth trend, and takes it for noise. {freer}. If it is the "
        f"measurement that wanders, {_correlating(problem, settings, found)}."
    )
