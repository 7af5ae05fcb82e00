"""Scoring predictions of held-out observations."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr, ndtri

from ..engine.linalg import Array, Indices
from ..study.problem import Problem
from .loss import signal_size

CV_SCORES = (
    *("cv_nrmse", "cv_nrmse_se", "cv_elpd", "cv_elpd_se"),
    *("cv_crps", "cv_coverage_50", "cv_coverage_95"),
)
_STRATA = 100  # quantiles that stand for each lognormal


def log_normal(values: Array, means: Array, variances: Array) -> Array:
    return -0.5 * ((values - means) ** 2 / variances + np.log(2 * np.pi * variances))


def score_mixture(observed: Array, means: Array, sds: Array) -> dict[str, Array]:
    """For k observations, each predicted by an even mixture of n Gaussians, (n, k)."""
    # CRPS = E|X - y| - E|X - X'| / 2, with the second term from a few fixed pairings.
    rng = np.random.default_rng(0)
    pairings = [rng.permutation(len(means)) for _ in range(8)]
    apart = [_mean_absolute(means - means[i], np.hypot(sds, sds[i])) for i in pairings]
    return {
        "mean": means.mean(0),
        "sd": np.sqrt(means.var(0) + np.mean(sds**2, axis=0)),
        "log_density": logsumexp(log_normal(observed, means, sds**2), 0) - np.log(len(means)),
        "crps": _mean_absolute(means - observed, sds) - 0.5 * np.mean(apart, axis=0),
        "quantile": ndtr((observed - means) / sds).mean(0),
    }


def score_log_mixture(observed: Array, means: Array, sds: Array) -> dict[str, Array]:
    """The same, where the Gaussians predict the logs."""
    scores = score_mixture(np.log(observed), means, sds)
    normals = ndtri((np.arange(_STRATA) + 0.5) / _STRATA)[:, None, None]
    draws = np.sort(np.exp(means + sds * normals).reshape(-1, len(observed)), axis=0)
    shares = (np.arange(len(draws))[:, None] + 0.5) / len(draws)
    return scores | {
        "mean": draws.mean(0),
        "sd": draws.std(0),
        "log_density": scores["log_density"] - np.log(observed),
        "crps": 2 * (((observed < draws) - shares) * (draws - observed)).mean(0),
    }


def _mean_absolute(means: Array, sds: Array) -> Array:
    z = means / sds
    return (sds * np.sqrt(2 / np.pi) * np.exp(-0.5 * z**2) + means * (2 * ndtr(z) - 1)).mean(0)


def error_of_sum(terms: Array, x: Array | Indices) -> float | None:
    """The standard error of terms.sum(). Replicates share a prediction, so each set counts once."""
    group = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    totals = np.bincount(group, terms - terms.mean())
    return float(np.sqrt(len(totals)) * totals.std(ddof=1)) if len(totals) > 1 else None


def cv_scores(problem: Problem, folds: pd.DataFrame) -> dict[str, float | None]:
    """From one run's rows of folds.parquet."""
    folds = folds.sort_values("site")  # sums must not depend on the order in which folds finished
    x = folds[[f"x_{name}" for name in problem.inputs.names]].to_numpy()
    squares = ((folds["observed"] - folds["mean"]) ** 2).to_numpy()
    rmse, size = np.sqrt(squares.mean()), signal_size(problem.observations.y, problem.output_scale)
    of_squares, tail = error_of_sum(squares, x), (folds["quantile"] - 0.5).abs()
    scores = [
        rmse / size,
        of_squares and of_squares / len(squares) / (2 * rmse * size),
        folds["log_density"].sum(),
        error_of_sum(folds["log_density"].to_numpy(), x),
        folds["crps"].mean(),
        (tail <= 0.25).mean(),
        (tail <= 0.475).mean(),
    ]
    return {k: None if v is None else float(v) for k, v in zip(CV_SCORES, scores, strict=True)}
