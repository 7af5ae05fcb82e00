"""Whether a problem's constraints can be met, and whether its best estimates meet them."""

import warnings
from collections.abc import Sequence

import numpy as np

from ...engine.linalg import Array, Mask
from ..constraints import refusal
from ..problem import Problem

_REACH = 10  # ranges beyond each end of a range, within which a parameter is sought
_PLACES = 24  # observations that are tried, beside those at the ends of each input
_HUGE = 1e100  # in place of an infinite margin
_STEPS, _TRIES = 100, 96


def require_feasible(problem: Problem, best: Sequence[float]) -> None:
    every, inputs = problem.comparisons, problem.inputs
    for each in every:
        if not each.names & set(problem.parameters.names):
            raise refusal(each.constraint, "each comparison needs a parameter that is not fixed")
        for name in sorted(each.names & {*inputs.levels, *inputs.dates}):
            kind = "a category" if name in inputs.levels else "a date"
            raise refusal(each.constraint, f"{name} is {kind}, so it takes no arithmetic")
    texts = np.array([each.constraint for each in every])
    if not every or (x := _unmet(problem, np.array(best), texts == texts)) is None:
        return
    within = "within the bounds, and anywhere near the ranges"
    for text in problem.knowledge.constraints:
        if (own := _unmet(problem, np.array(best), texts == text)) is not None:
            where = _place(problem, own, texts == text)
            raise refusal(text, f"no values of the parameters meet it{where}, {within}")
    where = _place(problem, x, texts == texts)
    raise refusal("; ".join(dict.fromkeys(texts)), f"no values meet them all{where}, {within}")


def notes_on_best(problem: Problem, best: Sequence[float]) -> list[str]:
    x = problem.observations.x
    failed = problem.margins(x, np.broadcast_to(best, (len(x), len(best)))) <= 0
    texts, notes = np.array([each.constraint for each in problem.comparisons]), []
    for text in problem.knowledge.constraints:
        if count := int(failed[:, texts == text].any(1).sum()):
            where = f" at {count} of {len(x)} observations" * (count < len(x))
            notes.append(
                f"The best estimates break the constraint {text!r}{where}. The fit is anchored "
                "there, so give each `best` a value that meets it."
            )
    return notes


def telling_places(x: Array) -> Array:
    """A few of these rows, with those at which each input is least and greatest."""
    spread = np.linspace(0, len(x) - 1, _PLACES).astype(int)
    return np.unique(x[np.r_[spread, x.argmin(0), x.argmax(0)]], axis=0)


def _unmet(problem: Problem, best: Array, chosen: Mask) -> Array | None:
    """An observed input at which nothing is found that meets those comparisons.

    A random search climbs the least margin, with steps of every size. It crosses gaps and kinks,
    but stalls where many comparisons meet, so a smooth optimiser goes on from there.
    """
    parameters, rng = problem.parameters, np.random.default_rng(0)
    limits = parameters.unscale(np.outer([-_REACH, 1 + _REACH], np.ones(len(best))))
    limits = np.array([np.minimum(limits[0], best), np.maximum(limits[1], best)])
    for k, name in enumerate(parameters.names):
        if prior := problem.knowledge.priors.get(name):
            limits[:, k] = limits[:, k].clip(prior.low, prior.high)
    limits, x = limits.clip(*problem.bounds), telling_places(problem.observations.x)
    centres = np.tile(parameters.scale(best.clip(*limits)), (len(x), 1))
    for _ in range(_STEPS):
        sizes = np.r_[0, np.geomspace(1e-7, _REACH, _TRIES - 1)][:, None, None]
        tried = centres + sizes * rng.standard_normal((_TRIES, *centres.shape))
        with np.errstate(over="ignore"):
            theta = parameters.unscale(tried).clip(*limits)
        least = problem.margins(x, theta)[..., chosen].min(-1)
        if not (unmet := least.max(0) <= 0).any():
            return None
        x, centres = x[unmet], parameters.scale(theta[least.argmax(0), np.arange(len(x))])[unmet]
    pairs = zip(x, centres, strict=True)
    return next(
        (at for at, start in pairs if not _climbs(problem, at, start, limits, chosen)), None
    )


def _climbs(problem: Problem, x: Array, start: Array, limits: Array, chosen: Mask) -> bool:
    """Whether, from these scaled parameters, a floor under the margins can be raised above 0."""
    from scipy.optimize import minimize  # slow to import

    def margins(scaled: Array) -> Array:
        theta = problem.parameters.unscale(scaled).clip(*limits)
        return problem.margins(x[None], theta[None])[0, chosen].clip(-_HUGE, _HUGE)

    with warnings.catch_warnings(action="ignore"):
        found = minimize(
            lambda point: -point[-1],
            np.r_[start, margins(start).min()],
            method="SLSQP",
            bounds=[*problem.parameters.scale(limits).T, (None, 1)],
            constraints={"type": "ineq", "fun": lambda point: margins(point[:-1]) - point[-1]},
        )
        return bool(margins(found.x[:-1]).min() > 0)


def _place(problem: Problem, x: Array, chosen: Mask) -> str:
    used = {name for k in np.flatnonzero(chosen) for name in problem.comparisons[k].names}
    inputs = problem.inputs
    values = [f"{k} = {inputs.shown(i, x[i])}" for i, k in enumerate(inputs.names) if k in used]
    return f" at {', '.join(values)}" * bool(values)
