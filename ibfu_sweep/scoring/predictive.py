"""Scoring predictions of held-out observations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtr

from ..engine.likelihoods.student import convolved
from ..engine.linalg import Array, Indices, log_normal
from ..study.problem import Observations, Problem
from ..study.schema import CvSection
from .folds import group_columns
from .loss import signal_sizes

CV_SCORES = (
    *("cv_nrmse", "cv_nrmse_se", "cv_elpd", "cv_elpd_se", "cv_elpd_mc_error"),
    *("cv_crps", "cv_coverage_50", "cv_coverage_95"),
)
_PAIRINGS = 8
_WIDEST = 10  # sd of a log, beyond which its moments would overflow
_GOLDEN = (5**0.5 - 1) / 2  # whose multiples fill the unit interval evenly
_Gap = Callable[[Array, Array, Array, Array | float], Array]
Columns = Mapping[str, Any]  # a DataFrame will do


def score_mixture(
    observed: Array, means: Array, sds: Array, weights: Array | None = None
) -> dict[str, Array]:
    """For k observations, each predicted by a mixture of n Gaussians, (n, k).

    With (j, n) weights each score is (j, k). By default there is one even mixture.
    """
    weights = np.full(len(means), 1 / len(means)) if weights is None else weights
    centred = means - (centre := np.median(means, 0))
    mean = weights @ centred
    return {
        "mean": centre + mean,
        "sd": np.sqrt(weights @ (centred**2 + sds**2) - mean**2),
        "log_density": _log_mean(log_normal(observed, means, sds**2), weights),
        "crps": _crps(_normal_gap, observed, means, sds, weights),
        "quantile": weights @ ndtr((observed - means) / sds),
    }


def score_log_mixture(
    observed: Array, means: Array, sds: Array, weights: Array | None = None
) -> dict[str, Array]:
    """The same, where the Gaussians predict the logs."""
    weights = np.full(len(means), 1 / len(means)) if weights is None else weights
    scores, sds = score_mixture(np.log(observed), means, sds, weights), sds.clip(max=_WIDEST)
    mean = weights @ np.exp(means + sds**2 / 2)
    return scores | {
        "mean": mean,
        "sd": np.sqrt(weights @ np.exp(2 * (means + sds**2)) - mean**2),
        "log_density": scores["log_density"] - np.log(observed),
        "crps": _crps(_lognormal_gap, np.log(observed), means, sds, weights),
    }


def score(
    observed: Observations,
    signal: tuple[Array, Array],
    noise: Array,
    nu: float | None,
    log: bool,
    weights: Array | None = None,
) -> tuple[dict[str, Array], Array]:
    """Of k values of one output, and their log densities given each of n draws.

    Those, the signal's means and sds, and the noise's sds are (n, k). A censored value is scored by
    the chance of lying beyond it. Its quantile is drawn from there.
    """
    (means, sds), rng = signal, np.random.default_rng(0)
    weights = np.full(len(means), 1 / len(means)) if weights is None else weights
    shares = (rng.permutation(len(means))[:, None] + 0.5) / len(means)
    factors = 1 if nu is None else chdtri(nu, shares) / nu  # of a normal's precision, to give a t
    mixture = score_log_mixture if log else score_mixture
    scores = mixture(observed.y, means, whole := np.hypot(sds, noise / np.sqrt(factors)), weights)
    if log and nu is not None:  # exp(t) has no mean, so these leave wild values out
        tame = mixture(observed.y, means, np.hypot(sds, noise), weights)
        scores |= {name: tame[name] for name in ("mean", "sd", "crps")}
    sides, y = observed.sides, np.log(observed.y) if log else observed.y
    logs = log_normal(y, means, whole**2)
    for k in np.flatnonzero(sides) if nu is None else range(len(y)):
        gaps = y[k] - means[:, k]
        logs[:, k] = convolved(gaps, sds[:, k] ** 2, noise[:, k], nu, sides[k : k + 1])[0]
    scores["log_density"] = _log_mean(logs := logs - y * log * (sides == 0), weights)
    beyond = np.where(sides > 0, 1, 0) - scores["quantile"]
    scores["quantile"] += np.abs(sides) * beyond * (observed.site * _GOLDEN % 1)
    scores["crps"][..., sides != 0] = np.nan
    return scores, logs


def score_error(logs: Array, weights: Array, replicate: Indices) -> Array:
    """The Monte Carlo error of the summed log density, for each of j rows of weights.

    It is by the delta method, from the scatter between the independent replicates of the n draws.
    """
    densities = np.exp(logs - logs.max(0))
    pulls = weights * ((1 / (weights @ densities)) @ densities.T - logs.shape[1])
    labels, replicate = np.unique(replicate, return_inverse=True)
    totals = np.array([np.bincount(replicate, each) for each in pulls])
    return np.sqrt((totals**2).sum(1) * len(labels) / max(len(labels) - 1, 1))


def _log_mean(logs: Array, weights: Array) -> Array:
    return logs.max(0) + np.log(weights @ np.exp(logs - logs.max(0)))


def _crps(gap: _Gap, observed: Array, means: Array, sds: Array, weights: Array) -> Array:
    """E|X - y| - E|X - X'| / 2, with the second term from a few fixed pairings."""
    rng, apart, total = np.random.default_rng(0), np.zeros(1), np.zeros(1)
    for other in (rng.permutation(len(means)) for _ in range(_PAIRINGS)):
        both = weights * weights.take(other, -1)
        apart = apart + both @ gap(means, sds, means[other], sds[other])
        total = total + both.sum(-1, keepdims=True)
    return weights @ gap(means, sds, observed, 0.0) - 0.5 * apart / total


def _normal_gap(mean: Array, sd: Array, other: Array, other_sd: Array | float) -> Array:
    """E|X - X'|, for two independent normals."""
    z = (mean - other) / (both := np.hypot(sd, other_sd))
    return both * (np.sqrt(2 / np.pi) * np.exp(-0.5 * z**2) + z * (2 * ndtr(z) - 1))


def _lognormal_gap(mean: Array, sd: Array, other: Array, other_sd: Array | float) -> Array:
    """E|exp X - exp X'|, likewise."""
    both, sides = np.hypot(sd, other_sd), [(mean, sd, other), (other, other_sd, mean)]
    one, two = (np.exp(m + s**2 / 2) * (2 * ndtr((m - n + s**2) / both) - 1) for m, s, n in sides)
    return one + two


def error_of_sum(terms: Array, x: Array | Indices) -> float | None:
    """The standard error of terms.sum(). Replicates share a prediction, so each set counts once."""
    group = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    totals = np.bincount(group, terms - terms.mean())
    return float(np.sqrt(len(totals)) * totals.std(ddof=1)) if len(totals) > 1 else None


def independent_groups(
    problem: Problem, folds: Columns, cv: CvSection | None = None, along: str | None = None
) -> Indices:
    """Numbers the groups that were held out together, or if there is only one, its parts.

    Those are the specimens, the curves or the inputs: the first of which there are several.
    """
    inputs = [f"x_{name}" for name in problem.inputs.names] or ["site"]
    whole = group_columns(problem, cv, along) if cv else []
    specimens = ["specimen"] * ("specimen" in folds)
    for keys in filter(None, [whole, specimens, [k for k in inputs if k != f"x_{along}"], inputs]):
        codes = [np.unique(np.asarray(folds[key]), return_inverse=True)[1] for key in keys]
        if (groups := np.unique(codes, axis=1, return_inverse=True)[1].ravel()).any():
            break
    return groups


def in_order(problem: Problem, folds: Columns) -> dict[str, np.ndarray]:
    """The same for every run, whatever the order in which its folds finished."""
    columns = {name: np.asarray(folds[name]) for name in folds}
    keys = ["output", "site", *(f"x_{name}" for name in problem.inputs.names)]
    order = np.lexsort([columns[key] for key in reversed(keys)])
    return {name: values[order] for name, values in columns.items()}


def squared_errors(problem: Problem, folds: Columns) -> tuple[Array, Indices]:
    """Over the range of the observations, with the number of each one's output."""
    observed, names = problem.observations, [each.name for each in problem.outputs]
    output = np.array(list(map(names.index, folds["output"])))
    errors = np.asarray(folds["mean"] - folds["observed"])
    errors = errors * (errors * np.asarray(folds.get("censored", 0)) <= 0)  # none beyond a limit
    return (errors / signal_sizes(problem, observed.y, observed.output)[output]) ** 2, output


def _over_folds(folds: Columns) -> float | None:
    """The Monte Carlo error of them all, unless one was stored without its own.

    Reweighted folds share their draws, so they are taken to err as one.
    """
    if "mc_error" not in folds:
        return None
    first = np.unique(folds["fold"], return_index=True)[1]
    errors, shared = folds["mc_error"][first], folds["reweighted"][first]
    total = np.hypot(errors[shared].sum(), np.linalg.norm(errors[~shared]))
    return float(total) if np.isfinite(total) else None


def cv_scores(
    problem: Problem, folds: Columns, along: str | None = None, cv: CvSection | None = None
) -> dict[str, float | None]:
    """From one run's rows of folds.parquet. Its errors may run together `along` an input."""
    folds = in_order(problem, folds)
    x, (squares, output) = (
        independent_groups(problem, folds, cv, along),
        squared_errors(problem, folds),
    )
    rmse, unit = np.sqrt(squares.mean()), problem.transform(output).unit if problem.several else 1
    of_squares, tail = error_of_sum(squares, x), np.abs(folds["quantile"] - 0.5)
    crps = (folds["crps"] / unit)[np.isfinite(folds["crps"])]
    scores = [
        rmse,
        of_squares and of_squares / len(squares) / (2 * rmse),
        folds["log_density"].sum(),
        error_of_sum(folds["log_density"], x),
        _over_folds(folds),
        crps.mean() if len(crps) else np.nan,
        (tail <= 0.25).mean(),
        (tail <= 0.475).mean(),
    ]
    named = dict(zip(CV_SCORES, scores, strict=True))
    for j in np.unique(output) if problem.several else []:
        named[f"cv_nrmse[{problem.outputs[j].name}]"] = np.sqrt(squares[output == j].mean())
    return {name: None if value is None else float(value) for name, value in named.items()}
