"""Leave-one-out from a single fit (Vehtari et al. 2017; Buerkner et al. 2021).

Given a draw, the mean observed at each input is Gaussian given the other data. Reweighting by the
inverse of that density, with Pareto smoothing, gives the posterior without that input.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..engine.draws import Draws
from ..engine.likelihoods.along_curves import AlongCurves
from ..engine.likelihoods.non_normal import NonNormal
from ..engine.linalg import Array, Indices, chunks, log_normal
from ..engine.model import Model
from ..study.problem import Problem
from .loss import nrmse_of_outputs
from .predictive import error_of_sum
from .smoothing import MAX_PARETO_K, smooth

LOO_SCORES = ("loo_nrmse", "loo_elpd", "loo_elpd_se", "loo_pareto_k", "loo_reliable")
# A refit without an input also changes the projection P, which reweighting cannot follow.
_MAX_LEVERAGE = 0.25
_LEAST_DRAWS = 100


class LeftOut(NamedTuple):
    """For some observations, in the user's units, each predicted without its input."""

    rows: Indices  # which
    mean: Array
    log_density: Array
    pareto_k: Array


def leave_one_out(
    problem: Problem, model: Model, draws: Draws, points: slice
) -> Callable[[Indices], LeftOut]:
    """Of the observations at some points, ready for any choice of the draws.

    There are none where errors run together: a point would be foretold by its neighbours' errors.
    """
    likelihood, of_row = model.likelihood, model.data.of_row
    rows = np.flatnonzero((points.start <= of_row) & (of_row < points.stop))
    if isinstance(likelihood, AlongCurves):
        return lambda _: LeftOut(rows[:0], *np.zeros((3, 0)))
    if not isinstance(likelihood, NonNormal):
        return _Gaussian(problem, model, draws, points, rows).predict
    at, values = of_row[rows] - points.start, model.hyperprior.values(draws.phi)
    logs = likelihood.pointwise(draws.y[:, at], values, rows).T
    np.subtract.at(log_ratios := np.zeros(draws.y.T.shape), at, logs)
    transform = problem.transform(problem.observations.output[rows])
    logs = logs + problem.log_stretch()[rows, None]

    def given_the_signal(chosen: Indices) -> LeftOut:
        weights, pareto_k = smooth(log_ratios.take(chosen, 1))
        mean = transform.unscale((weights * draws.y[chosen].T).sum(1)[at])
        return LeftOut(rows, mean, logsumexp(logs.take(chosen, 1), 1, weights[at]), pareto_k[at])

    return given_the_signal


class _Gaussian:
    """With the signal at each point integrated out, which is far steadier."""

    def __init__(
        self, problem: Problem, model: Model, draws: Draws, points: slice, rows: Indices
    ) -> None:
        data, observed, means = model.data, problem.observations, model.likelihood.observed[points]
        self._rows = rows
        self._at, self._output = data.of_row[rows] - points.start, observed.output[rows]
        self._transform = problem.transform(self._output)
        values = model.hyperprior.values(draws.phi)
        self._y = self._transform.scale(observed.y[rows])
        self._stretch = self._transform.log_stretch(observed.y[rows])
        variance = model.likelihood.scales(values)
        at_points = variance[:, data.output[points]]
        log_likelihood = log_normal(means, draws.left_out_mean, draws.left_out_variance)
        if (repeats := data.counts[points] - 1).any():  # replicates also tell of the noise
            scatter = np.bincount(self._at, (self._y - means[self._at]) ** 2)
            log_likelihood -= 0.5 * (repeats * np.log(at_points) + scatter / at_points)
        self._log_ratios = -log_likelihood.T.copy()
        self._means = draws.left_out_mean.T.copy()
        self._latent = (draws.left_out_variance - model.noise_variances(values, points)).T.copy()
        if observed.covariance is None:  # otherwise the other errors do foretell part of this one
            self._latent = self._latent.clip(0)
        self._variance = variance.T
        self._unit = problem.scaled_noise_sds(np.ones((1, data.outputs)))[0, rows] ** 2

    def predict(self, draws: Indices) -> LeftOut:
        of_row = self._at
        weights, pareto_k = smooth(self._log_ratios.take(draws, 1))
        means, latent = self._means.take(draws, 1), self._latent.take(draws, 1)
        log_density, output = np.empty(len(of_row)), self._output
        for rows in chunks(len(of_row), len(draws)):
            at = of_row[rows]
            noise = self._unit[rows, None] * self._variance.take(draws, 1)[output[rows]]
            variances = latent[at] + noise
            exponents = -0.5 * (self._y[rows, None] - means[at]) ** 2 / variances
            top = exponents.max(1, keepdims=True)
            terms = np.exp((exponents - top).clip(-60).astype(np.float32)) / np.sqrt(variances)
            log_density[rows] = top[:, 0] + np.log((weights[at] * terms).sum(1))
        log_density += self._stretch - 0.5 * np.log(2 * np.pi)
        mean = self._transform.unscale((weights * means).sum(1)[of_row])
        return LeftOut(self._rows, mean, log_density, pareto_k[of_row])


def loo_scores(
    problem: Problem, model: Model, parts: list[LeftOut], draws: int
) -> dict[str, float | bool | None]:
    """From every observation's prediction, by so many draws."""
    observed, data = problem.observations, model.data
    # Replicates with correlated errors tell of each other more than their mean holds.
    tangled = observed.covariance is not None and len(data) < len(data.of_row)
    rows, *columns = map(np.concatenate, zip(*parts, strict=True))
    if len(data) < 2 or draws < _LEAST_DRAWS or tangled or not len(rows):
        return {"loo_reliable": False}
    mean, log_density, pareto_k = (each[rows.argsort()] for each in columns)
    leverage = (model.jacobian * model.orthogonality.pseudoinverse.T).sum(1).max()
    scores = [
        nrmse_of_outputs(problem, mean, observed.nearest(mean)),
        float(log_density.sum()),
        error_of_sum(log_density, data.of_row),
        float(pareto_k.max()),
        bool(pareto_k.max() <= MAX_PARETO_K and leverage <= _MAX_LEVERAGE),
    ]
    return dict(zip(LOO_SCORES, scores, strict=True))
