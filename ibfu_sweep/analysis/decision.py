"""The one run that a sweep or a search recommends. It needs only the stored tables."""

import numpy as np
import pandas as pd

from ..engine.linalg import Array, Mask
from ..scoring.averaging import supported
from ..scoring.influence import LIMITS, influence_columns
from ..scoring.predictive import in_order, independent_groups, squared_errors
from ..scoring.ranking import best_run, crowding
from ..scoring.recommendation import (
    TIE_ODDS,
    Recommendation,
    divergences,
    evidence_weights,
    paired_ties,
)
from ..store.curves import Curves
from ..store.folder import Folder
from ..study.problem import Problem
from ..study.settings import Settings


def recommend(
    folder: Folder, problem: Problem, runs: pd.DataFrame, objective: str | None = None
) -> Recommendation | None:
    """None only if no run converged. A search has an `objective`, and its trials crowd together."""
    if runs.empty or (runs := runs[runs["converged"]]).empty:
        return None
    validated, best = runs["cv_elpd"].notna().all(), best_run(runs)
    score = objective or ("cv_elpd" if validated else "log_evidence" if best is None else "loss")
    evidence = runs["log_evidence"].to_numpy(float)
    likely, odds = supported(evidence), evidence_weights(evidence)
    if len(runs) == 1 or score == "loss":
        run = runs.iloc[0] if best is None else best
        own = (runs["run_id"] == run["run_id"]).to_numpy()
        return Recommendation(run, score, runs, runs[own], runs[likely | own])
    tied = np.ones(len(runs), dtype=bool)
    if score != "log_evidence":
        tied = paired_ties(gains_by_group(folder, problem, runs, score))
    tied &= odds >= odds[tied].max() / TIE_ODDS
    used = runs[kept := tied | likely]
    weights = evidence_weights(evidence[kept], crowding(used) if objective else 1.0)
    curves = folder.curves("fields", used["run_id"].tolist(), ["mean", "sd"])
    doubts = np.where(tied[kept], prior_driven(problem, used, curves, likely[kept]), np.inf)
    sound = doubts == doubts.min()
    run = used.iloc[np.where(sound, distances(curves, weights), np.inf).argmin()]
    likely |= (runs["run_id"] == run["run_id"]).to_numpy()
    return Recommendation(
        run, score, runs, used[sound], runs[likely], int(tied.sum() - sound.sum())
    )


def gains_by_group(folder: Folder, problem: Problem, runs: pd.DataFrame, score: str) -> Array:
    """(runs, groups): the terms of a `cv_` score, with the sign that makes more better."""
    table = folder.table("folds", runs["run_id"].tolist())
    folds = in_order(
        problem, table.assign(run=pd.Index(runs["run_id"]).get_indexer(table["run_id"]))
    )
    terms = folds["log_density"] if score == "cv_elpd" else -squared_errors(problem, folds)[0]
    first = Settings.from_columns(runs.iloc[0], problem)
    groups = independent_groups(problem, folds, first.cv, first.noise_along)
    np.add.at(gains := np.zeros((len(runs), groups.max() + 1)), (folds["run"], groups), terms)
    return gains


def distances(curves: Curves, weights: Array) -> Array:
    """From the average, in which the parameters together count as much as the predictions."""
    kinds = ([tuple(v) for field, v in curves.items() if field.kind == k] for k in ("theta", "y"))
    return sum((divergences(each, weights) / len(each) for each in kinds), 0 * weights)


def prior_driven(problem: Problem, runs: pd.DataFrame, curves: Curves, likely: Mask) -> Array:
    """How many of each run's parameters `explain` would not call data-driven.

    Pinned runs can make a free one seem to move. So where the counts are equal, a fraction puts
    those last that rest on the prior by their own fit. A run that a release stored is judged only
    by its movement, and by any rival constants.
    """
    doubted = runs.reindex(columns=influence_columns(problem)).to_numpy(float) > 1
    pinned = doubted.sum(1) / (doubted.shape[1] + 1)
    others = (likely.sum() - likely).clip(1)[:, None]
    for k, (means, sds) in enumerate(v for field, v in curves.items() if field.kind == "theta"):
        centre = means[likely].mean(0)
        squares = likely.sum() * (means[likely].var(0) + (means - centre) ** 2) / others
        doubted[:, k] |= (squares > (LIMITS["movement_supported"] * sds) ** 2).mean(1) >= 0.5
    return np.maximum(doubted.sum(1), runs["rival_constants"].notna().to_numpy()) + pinned
