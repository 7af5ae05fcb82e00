"""Leave-one-out from a single fit (Vehtari et al. 2017; Buerkner et al. 2021).

Given a draw, the mean observed at each input is Gaussian given the other data. Reweighting by the
inverse of that density, with Pareto smoothing, gives the posterior without that input.
"""

from typing import NamedTuple

import numpy as np

from ..engine.draws import Draws
from ..engine.linalg import Array, Indices, chunks
from ..engine.model import Model
from ..study.problem import Problem
from .loss import nrmse_of_outputs
from .predictive import error_of_sum, log_normal
from .smoothing import smooth

LOO_SCORES = ("loo_nrmse", "loo_elpd", "loo_elpd_se", "loo_pareto_k", "loo_reliable")
_MAX_PARETO_K = 0.7
# A refit without an input also changes the projection P, which reweighting cannot follow.
_MAX_LEVERAGE = 0.25
_LEAST_DRAWS = 100


class LeftOut(NamedTuple):
    """For each observation, in the user's units, predicted without its input."""

    mean: Array
    log_density: Array
    pareto_k: Array


class LeaveOneOut:
    """What each draw says of each observation, ready for any choice of the draws."""

    def __init__(self, problem: Problem, model: Model, draws: Draws) -> None:
        self.problem, self.model = problem, model
        data, observed = model.data, problem.observations
        y, rows = problem.transform().scale(observed.y), data.of_row
        variance = model.hyperprior.values(draws.phi).noise_variance
        at_points, estimated = variance[:, data.output], ~data.known_noise[data.output]
        log_likelihood = log_normal(data.mean, draws.left_out_mean, draws.left_out_variance)
        # An input's replicates also tell of the noise.
        scatter = np.bincount(rows, (y - data.mean[rows]) ** 2)
        log_likelihood -= (
            0.5 * estimated * ((data.counts - 1) * np.log(at_points) + scatter / at_points)
        )
        self._log_ratios = -log_likelihood.T.copy()
        self._means = draws.left_out_mean.T.copy()
        self._latent = (draws.left_out_variance - at_points * data.mean_variance).T.copy()
        if observed.covariance is None:  # otherwise the other errors do foretell part of this one
            self._latent = self._latent.clip(0)
        self._y, self._variance = y, variance.T
        self._unit = problem.scaled_noise_sds(np.ones((1, data.outputs)))[0] ** 2

    def predict(self, draws: Indices) -> LeftOut:
        problem, of_row = self.problem, self.model.data.of_row
        weights, pareto_k = smooth(self._log_ratios.take(draws, 1))
        means, latent = self._means.take(draws, 1), self._latent.take(draws, 1)
        log_density, output = np.empty(len(of_row)), problem.observations.output
        for rows in chunks(len(of_row), len(draws)):
            at = of_row[rows]
            noise = self._unit[rows, None] * self._variance.take(draws, 1)[output[rows]]
            variances = latent[at] + noise
            exponents = -0.5 * (self._y[rows, None] - means[at]) ** 2 / variances
            top = exponents.max(1, keepdims=True)
            terms = np.exp((exponents - top).clip(-60).astype(np.float32)) / np.sqrt(variances)
            log_density[rows] = top[:, 0] + np.log((weights[at] * terms).sum(1))
        log_density += problem.transform().log_stretch(problem.observations.y) - 0.5 * np.log(
            2 * np.pi
        )
        mean = problem.transform(self.model.data.output).unscale((weights * means).sum(1))
        return LeftOut(mean[of_row], log_density, pareto_k[of_row])

    def scores(self, draws: Indices) -> dict[str, float | bool | None]:
        model, observed = self.model, self.problem.observations
        # Replicates with correlated errors tell of each other more than their mean holds.
        tangled = observed.covariance is not None and model.data.repeats.any()
        if len(model.data) < 2 or len(draws) < _LEAST_DRAWS or tangled:
            return {"loo_reliable": False}
        left_out = self.predict(draws)
        leverage = (model.jacobian * model.basis.pseudoinverse.T).sum(1).max()
        scores = [
            nrmse_of_outputs(self.problem, left_out.mean, observed.y),
            float(left_out.log_density.sum()),
            error_of_sum(left_out.log_density, model.data.of_row),
            float(left_out.pareto_k.max()),
            bool(left_out.pareto_k.max() <= _MAX_PARETO_K and leverage <= _MAX_LEVERAGE),
        ]
        return dict(zip(LOO_SCORES, scores, strict=True))
