"""Scoring predictions of held-out observations."""

import numpy as np
import pandas as pd
from scipy.special import chdtri, logsumexp, ndtr, ndtri

from ..engine.likelihoods.student import convolved
from ..engine.linalg import Array, Indices, log_normal
from ..study.problem import Observations, Problem
from .loss import signal_sizes

CV_SCORES = (
    *("cv_nrmse", "cv_nrmse_se", "cv_elpd", "cv_elpd_se"),
    *("cv_crps", "cv_coverage_50", "cv_coverage_95"),
)
_STRATA = 100  # quantiles that stand for each lognormal
_GOLDEN = (5**0.5 - 1) / 2  # whose multiples fill the unit interval evenly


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


def score(
    observed: Observations, signal: tuple[Array, Array], noise: Array, nu: float | None, log: bool
) -> dict[str, Array]:
    """Of k values of one output. The signal's means and sds, and the noise's sds, are (n, k).

    A censored value is scored by the chance of lying beyond it. Its quantile is drawn from there.
    """
    (means, sds), rng = signal, np.random.default_rng(0)
    shares = (rng.permutation(len(means))[:, None] + 0.5) / len(means)
    factors = 1 if nu is None else chdtri(nu, shares) / nu  # of a normal's precision, to give a t
    mixture = score_log_mixture if log else score_mixture
    scores = mixture(observed.y, means, np.hypot(sds, noise / np.sqrt(factors)))
    if log and nu is not None:  # exp(t) has no mean, so these leave wild values out
        tame = mixture(observed.y, means, np.hypot(sds, noise))
        scores |= {name: tame[name] for name in ("mean", "sd", "crps")}
    sides, y = observed.sides, np.log(observed.y) if log else observed.y
    for k in np.flatnonzero(sides) if nu is None else range(len(y)):
        logs = convolved(y[k] - means[:, k], sds[:, k] ** 2, noise[:, k], nu, sides[k : k + 1])[0]
        scores["log_density"][k] = logsumexp(logs) - np.log(len(logs)) - y[k] * log * (not sides[k])
    beyond = np.where(sides > 0, 1, 0) - scores["quantile"]
    scores["quantile"] += np.abs(sides) * beyond * (observed.site * _GOLDEN % 1)
    scores["crps"][sides != 0] = np.nan
    return scores


def _mean_absolute(means: Array, sds: Array) -> Array:
    z = means / sds
    return (sds * np.sqrt(2 / np.pi) * np.exp(-0.5 * z**2) + means * (2 * ndtr(z) - 1)).mean(0)


def error_of_sum(terms: Array, x: Array | Indices) -> float | None:
    """The standard error of terms.sum(). Replicates share a prediction, so each set counts once."""
    group = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    totals = np.bincount(group, terms - terms.mean())
    return float(np.sqrt(len(totals)) * totals.std(ddof=1)) if len(totals) > 1 else None


def _independent(folds: pd.DataFrame, inputs: list[str], along: str | None) -> Indices:
    """Numbers the specimens, the curves or the inputs: the first of which there are several."""
    specimens, curves = (
        ["specimen"] * ("specimen" in folds),
        [k for k in inputs if k != f"x_{along}"],
    )
    for keys in filter(None, [specimens, curves, inputs]):
        if (groups := folds.groupby(keys).ngroup().to_numpy()).any():
            break
    return groups


def cv_scores(
    problem: Problem, folds: pd.DataFrame, along: str | None = None
) -> dict[str, float | None]:
    """From one run's rows of folds.parquet. Its errors may run together `along` an input."""
    # Sums must not depend on the order in which folds finished.
    inputs = [f"x_{name}" for name in problem.inputs.names] or ["site"]
    folds, observed = folds.sort_values(["output", "site", *inputs]), problem.observations
    x = _independent(folds, inputs, along)
    output = pd.Index([each.name for each in problem.outputs]).get_indexer(folds["output"])
    sizes = signal_sizes(problem, observed.y, observed.output)[output]
    errors = folds["mean"] - folds["observed"]
    errors *= errors * folds.get("censored", 0) <= 0  # a prediction beyond a limit has none
    squares = ((errors / sizes) ** 2).to_numpy()
    rmse, unit = np.sqrt(squares.mean()), problem.transform(output).unit if problem.several else 1
    of_squares, tail = error_of_sum(squares, x), (folds["quantile"] - 0.5).abs()
    scores = [
        rmse,
        of_squares and of_squares / len(squares) / (2 * rmse),
        folds["log_density"].sum(),
        error_of_sum(folds["log_density"].to_numpy(), x),
        (folds["crps"] / unit).mean(),
        (tail <= 0.25).mean(),
        (tail <= 0.475).mean(),
    ]
    named = dict(zip(CV_SCORES, scores, strict=True))
    for j in np.unique(output) if problem.several else []:
        named[f"cv_nrmse[{problem.outputs[j].name}]"] = np.sqrt(squares[output == j].mean())
    return {name: None if value is None else float(value) for name, value in named.items()}
