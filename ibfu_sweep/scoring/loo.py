"""Leave-one-out from a single fit (Vehtari et al. 2017; Buerkner et al. 2021).

Given a draw, each site's mean is Gaussian given the other sites. Reweighting the draws by the
inverse of that density, with Pareto smoothing, gives the posterior without the site.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.sampling.trace import Draws
from ..study.problem import Problem
from .loss import nrmse
from .predictive import error_of_sum, log_normal

LOO_SCORES = ("loo_nrmse", "loo_elpd", "loo_elpd_se", "loo_pareto_k", "loo_reliable")
_MAX_PARETO_K = 0.7
# A refit without a site also changes the projection P, which reweighting cannot follow.
_MAX_LEVERAGE = 0.25
_LEAST_DRAWS = 100


class LeftOut(NamedTuple):
    """For each observation, in the user's units, predicted without its site."""

    mean: Array
    log_density: Array
    pareto_k: Array


def leave_one_out(problem: Problem, model: Model, draws: Draws) -> LeftOut:
    sites, scale, observed = model.sites, problem.output_scale, problem.observations
    y, rows = observed.y / scale, sites.of_row
    variance = model.hyperprior.values(draws.phi).noise_variance[:, None]
    log_likelihood = log_normal(sites.mean, draws.left_out_mean, draws.left_out_variance)
    if observed.noise_sd is None:  # a site's replicates also tell of the noise
        scatter = np.bincount(rows, (y - sites.mean[rows]) ** 2)
        log_likelihood -= 0.5 * ((sites.counts - 1) * np.log(variance) + scatter / variance)
    log_weights, pareto_k = smooth(-log_likelihood.T)

    latent = (draws.left_out_variance - variance * sites.mean_variance).clip(0)[:, rows]
    noise = variance if observed.noise_sd is None else (observed.noise_sd / scale) ** 2
    means, log_weights = draws.left_out_mean[:, rows], log_weights.T[:, rows]
    return LeftOut(
        scale * (np.exp(log_weights) * means).sum(0),
        logsumexp(log_weights + log_normal(y, means, latent + noise), 0) - np.log(scale),
        pareto_k[rows],
    )


def loo_scores(problem: Problem, model: Model, draws: Draws) -> dict[str, float | bool | None]:
    observed = problem.observations
    if len(model.sites) < 2 or len(draws.phi) < _LEAST_DRAWS:
        return {"loo_reliable": False}
    left_out = leave_one_out(problem, model, draws)
    leverage = (model.jacobian * model.basis.pseudoinverse.T).sum(1).max()
    scores = [
        nrmse(left_out.mean, observed.y, problem.output_scale),
        float(left_out.log_density.sum()),
        error_of_sum(left_out.log_density, observed.x),
        float(left_out.pareto_k.max()),
        bool(left_out.pareto_k.max() <= _MAX_PARETO_K and leverage <= _MAX_LEVERAGE),
    ]
    return dict(zip(LOO_SCORES, scores, strict=True))


def smooth(log_ratios: Array) -> tuple[Array, Array]:
    """Normalised, Pareto-smoothed log weights for each row, and each row's Pareto k."""
    log_weights, pareto_k = log_ratios.copy(), np.zeros(len(log_ratios))
    # Weights that hardly vary have no tail to fit, and need none.
    for i in np.flatnonzero(np.ptp(log_ratios, axis=1) > 1e-6):
        try:
            log_weights[i], pareto_k[i] = _psislw(_sign() * log_ratios[i])
        except ValueError:  # one draw, repeated, fills the tail
            pareto_k[i] = np.inf
    pareto_k[np.isnan(pareto_k)] = np.inf
    return log_weights - logsumexp(log_weights, 1, keepdims=True), pareto_k


def _psislw(values: Array) -> tuple[Array, float]:
    from arviz_stats.base import array_stats  # slow to import, and only workers need it

    with warnings.catch_warnings(action="ignore"):
        log_weights, pareto_k = array_stats.psislw(values.copy())
    return log_weights, float(pareto_k)


@cache
def _sign() -> int:
    """Some versions of ArviZ take log weights here, and others their negatives."""
    log_weights, _ = _psislw(np.linspace(0, 1, 200))
    return 1 if log_weights[-1] > log_weights[0] else -1
