"""Choosing one hyperprior: of those that the data cannot tell apart, the nearest to their average.

The best of a grid by any score is partly luck, and the average over the grid is not. So the run
that stands for that average is taken, as in projective selection (Goutis and Robert 1998).
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..engine.linalg import Array, Mask

_RELIABLE = 0.9  # the share of runs; in a large grid a few Pareto k are high by chance
OBJECTIVES = ("loss", "cv_nrmse", "cv_elpd")
TIE_ERRORS = 2  # standard errors of a paired difference, within which two scores tie
TIE_ODDS = 20  # by the evidence, within which two runs tie


@dataclass(frozen=True)
class Recommendation:
    run: pd.Series
    score: str  # the column by which ties are judged: "loss", "log_evidence" or a "cv_" one
    among: pd.DataFrame  # the converged runs
    equivalent: pd.DataFrame  # those that tie, with `run`
    supported: pd.DataFrame  # those that the evidence does not rule out, with `run`
    passed_over: int = 0  # ties of which more parameters rest on the prior
    by_rule: bool = True

    def settled_on(self, run_id: str) -> "Recommendation":
        """With that run, where the choice has been made already."""
        if run_id == self.run["run_id"] or (own := self.among.query("run_id == @run_id")).empty:
            return self
        tied, likely = (
            pd.concat([k, own]).drop_duplicates("run_id") for k in (self.equivalent, self.supported)
        )
        return Recommendation(own.iloc[0], self.score, self.among, tied, likely, by_rule=False)


def predictive_score(runs: pd.DataFrame) -> str | None:
    """Cross-validation if it was run, or else leave-one-out if nearly every run's is reliable."""
    converged = runs[runs["converged"]]
    if converged["cv_elpd"].notna().any():
        return "cv_elpd"
    return "loo_elpd" if len(converged) and converged["loo_reliable"].mean() > _RELIABLE else None


def paired_ties(gains: Array, errors: float = TIE_ERRORS) -> Mask:
    """Of (runs, groups) scores, where more is better.

    A group that is hard to predict is hard for every run, so only the differences count.
    """
    behind = gains[gains.sum(1).argmax()] - gains
    if (groups := gains.shape[1]) < 2:
        return np.ones(len(gains), dtype=bool)
    return behind.sum(1) <= errors * np.sqrt(groups) * behind.std(1, ddof=1)


def evidence_weights(log_evidence: Array, crowding: Array | float = 1.0) -> Array:
    """Each run's probability, if each part of the space was as probable before the data.

    A run with no evidence gets the median one.
    """
    known = np.isfinite(log_evidence)
    logs = np.where(known, log_evidence, np.median(log_evidence[known]) if known.any() else 0)
    weights = np.exp(logs - logs.max()) / crowding
    return weights / weights.sum()


def divergences(fields: Iterable[tuple[Array, Array]], weights: Array) -> Array:
    """Of each run from the runs' average, over fields with (runs, points) means and sds.

    It is Kullback and Leibler's, between normals, and so punishes a band that is too narrow most.
    """
    total = np.zeros(len(weights))
    for means, sds in fields:
        known = np.isfinite(means + sds).all(0) & (sds.max(0) > 0)
        means, variances = means[:, known], sds[:, known] ** 2
        squares = (means - weights @ means) ** 2
        whole = weights @ (variances + squares) + 1e-300
        variances = np.maximum(variances, 1e-6 * whole)
        terms = 0.5 * (np.log(variances / whole) + (whole + squares) / variances - 1)
        total += terms.mean(1) if known.any() else 0
    return total
