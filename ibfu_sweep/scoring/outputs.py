"""Which output informs which parameter, and whether two outputs pull one opposite ways.

The simulator is linearised at the posterior mean, and each output's misfit, before delta, is
regressed on its slopes. That gives the parameters that the output would choose alone.
"""

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from ..engine.draws import Draws
from ..engine.hyperprior import Hyperparameters
from ..engine.linalg import Array, add_covariance, diagonal, log_normal
from ..engine.model import Model
from ..study.problem import Problem

CONFLICT_SDS = 4  # between two outputs' estimates. It is high, since many pairs are compared.
_MOST_POINTS = 1500  # that are regressed


def by_output(problem: Problem, model: Model, draws: Draws) -> pd.DataFrame:
    """A row for each parameter and observed output. It is empty if there is one output."""
    seen, rows = np.unique(model.data.output), slice(0, _MOST_POINTS)
    if len(seen) < 2:
        return pd.DataFrame()
    theta = model.theta(draws.kappa[:: len(draws.phi) // 400 + 1], rows).mean(0)[None]
    response = model.simulator.at(model.data.points[rows])
    (eta,), (slope,) = response.linearise(theta)
    fitted = np.median(model.hyperprior.logs(draws.phi), 0)
    error = response.moments(theta)[1]
    error = np.zeros((1, len(eta), len(eta))) if error is None else error
    centre = model.likelihood.centre(Hyperparameters(model.hyperprior, np.exp(fitted)[None]))
    columns = np.nan_to_num(np.c_[slope, centre.ravel()[rows] - eta])

    def regressions(logs: Array) -> list[Array]:
        noise = model.likelihood.noise(Hyperparameters(model.hyperprior, np.exp(logs)[None]))
        add_covariance(
            covariance := error.copy(), noise[:, rows] if noise.ndim == 2 else noise[:, rows, rows]
        )
        owns = model.data.of_output[seen, rows]
        parts = [_regress(columns[own], covariance[0][np.ix_(own, own)]) for own in owns]
        return [np.array(each) for each in zip(*parts, strict=True)]

    information, alone = diagonal(regressions(fitted)[1]), fitted.copy()
    for at, (key, j) in enumerate(model.hyperprior.names):
        free = model.hyperprior.spread[at] and model.likelihood.independent
        if key == "noise_variance" and j in seen and free:
            alone[at] = _own_noise(model, at, columns, error[0], fitted)
    score, matrices = regressions(alone)
    shift, sd, gaps = _estimates(score, matrices)
    # Outputs that cannot separate the parameters may still disagree, with the others held.
    one_by_one = _estimates(score, matrices * np.eye(model.parameters))
    if held := gaps.max() <= CONFLICT_SDS < one_by_one[2].max():
        shift, sd, gaps = one_by_one
    pull = np.select([gaps.max(1) > CONFLICT_SDS, gaps.min(1) < -CONFLICT_SDS], ["up", "down"], "")
    centre, unscale = np.average(theta[0], 0, model.data.counts[rows]), problem.parameters.unscale
    table = {
        "share": information / information.sum(0).clip(1e-300),
        "estimate": unscale(centre + shift),
        "sd": (unscale(centre + shift + sd) - unscale(centre + shift - sd)) / 2,
        "pull": pull,
        "others_held": np.full(pull.shape, held),
    }
    labels = {"parameter": np.repeat(problem.parameters.names, len(seen))}
    labels["output"] = np.tile(problem.names(seen), model.parameters)
    return pd.DataFrame(labels | {name: values.T.ravel() for name, values in table.items()})


def _own_noise(model: Model, at: int, columns: Array, error: Array, fitted: Array) -> float:
    """Entry `at` of the `fitted` logs, as its output would estimate it alone, if that is less.

    A fit can hide a disagreement by taking one output for noisy. With few values to spare, the
    estimate is widened as Student's t is.
    """
    prior, data = model.hyperprior, model.data
    own = np.flatnonzero(data.of_output[prior.names[at][1], : len(columns)])
    slope, misfit = columns[own, :-1], columns[own, -1]
    if (spare := data.counts[own].sum() - np.linalg.matrix_rank(slope)) < 1:
        return fitted[at]
    tried = np.tile(fitted, (40, 1))
    tried[:, at] += np.linspace(np.log(1e-6), 0, len(tried))
    values = Hyperparameters(prior, np.exp(tried))
    (signal, axes) = np.linalg.eigh(
        (slope @ slope.T + error[np.ix_(own, own)])
        / np.outer(*[sd := model.likelihood.unit[own] ** 0.5] * 2)
    )
    logs = log_normal(misfit / sd @ axes, 0 * sd, signal.clip(0) + values.array[:, [at]]).sum(1)
    logs += model.likelihood.remainder(values) + prior.log_density(prior.standardised(tried))
    return min(fitted[at], tried[logs.argmax(), at] + np.log1p(2 / spare))


def _estimates(score: Array, information: Array) -> tuple[Array, Array, Array]:
    """Each output's shift of each parameter, its sd, and the gaps between outputs in sds."""
    spread = np.linalg.inv(information + np.eye(score.shape[1]))  # with a prior as wide as a range
    shift, sd = np.einsum("jik,jk->ji", spread, score), np.einsum("jii->ji", spread) ** 0.5
    return shift, sd, (shift[:, None] - shift) / np.hypot(sd[:, None], sd)


def _regress(columns: Array, covariance: Array) -> tuple[Array, Array]:
    """The parameters' score and information matrix, from the slopes and then the misfit.

    Misfit that no constant parameters could remove widens the errors, as in any regression.
    """
    white = solve_triangular(np.linalg.cholesky(covariance), columns, lower=True)
    slope, misfit = white[:, :-1], white[:, -1]
    hat = slope @ np.linalg.solve(slope.T @ slope + np.eye(slope.shape[1]), slope.T)
    freedom, left = len(misfit) - np.trace(hat), misfit - hat @ misfit
    inflation = max(1, left @ left / freedom) if freedom >= 1 else 1
    return misfit @ slope / inflation, slope.T @ slope / inflation
