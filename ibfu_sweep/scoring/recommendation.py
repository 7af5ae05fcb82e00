"""Choosing a hyperprior by prediction, with the one-standard-error rule."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..study.problem import Problem
from ..study.settings import delta_of, with_delta

_FLAT = 10  # a field with a longer length is constant either way
_RELIABLE = 0.9  # the share of runs; in a large grid a few Pareto k are high by chance
_KOH_SIGMA = 12**-0.5  # the sd of a uniform parameter


@dataclass(frozen=True)
class Recommendation:
    run: pd.Series  # the most strongly shrunk of `equivalent`
    equivalent: pd.DataFrame  # the runs within one standard error of the best
    score: str  # "cv_elpd" or "loo_elpd"
    merit: str  # what singles it out: "most strongly shrunk", or if all are alike, its score


def predictive_score(runs: pd.DataFrame) -> str | None:
    """Cross-validation if it was run, or else leave-one-out if nearly every run's is reliable."""
    converged = runs[runs["converged"]]
    if converged["cv_elpd"].notna().any():
        return "cv_elpd"
    return "loo_elpd" if len(converged) and converged["loo_reliable"].mean() > _RELIABLE else None


def recommend(runs: pd.DataFrame, problem: Problem | None = None) -> Recommendation | None:
    if (score := predictive_score(runs)) is None:
        return None
    scored = runs[runs["converged"] & runs[score].notna()]
    scored = scored[scored["loo_reliable"]] if score == "loo_elpd" else scored
    best = scored.loc[scored[score].idxmax()]
    error = np.nan_to_num(best[f"{score}_se"])
    equivalent = scored[scored[score] >= best[score] - error]
    ranked = equivalent.assign(freedom=freedom(equivalent, problem).round(9))
    first = ranked.sort_values(["freedom", score], ascending=[True, False]).index[0]
    merit = "most strongly shrunk" if ranked["freedom"].nunique() > 1 else "highest scoring"
    return Recommendation(equivalent.loc[first], equivalent, score, merit)


def freedom(runs: pd.DataFrame, problem: Problem | None = None) -> pd.Series:
    """log(sigma / length), the size of a field's slope, summed over kappa and delta.

    A length counts only where its field has inputs, and a sigma only where there is a field.
    """
    has_inputs = has_kappa = drifts = True
    if problem:
        known, names, inputs = problem.knowledge, problem.parameters.names, problem.inputs.names
        has_inputs, has_kappa = bool(inputs), any(map(known.has_field, names))
        drifts = any(known.varies.get(name, inputs) for name in names)
    pairs = zip(runs["method"], runs["delta"], strict=True)
    varies = {
        "kappa": np.array(drifts),
        "delta": np.array([bool(delta_of(*each)) for each in pairs]),
    }
    lengths = {
        field: np.where(counts & has_inputs, runs[f"{field}_length"].clip(upper=_FLAT), _FLAT)
        for field, counts in varies.items()
    }
    kappa, delta = (np.log(runs[f"{field}_sigma"] / length) for field, length in lengths.items())
    kappa = kappa.mask(runs["method"] == "koh", np.log(_KOH_SIGMA / _FLAT))
    return has_kappa * kappa + delta.mask(~with_delta(runs), delta.min() - 1)
