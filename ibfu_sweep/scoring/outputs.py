"""Which output informs which parameter, and whether two outputs pull one opposite ways.

The simulator is linearised at the posterior mean, and each output's misfit, before delta, is
regressed on its slopes. That gives the parameters that the output would choose alone.
"""

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from ..engine.draws import Draws
from ..engine.linalg import Array, add_covariance, cholesky, diagonal, gaussian_log_density, solve
from ..engine.model import Model
from ..study.problem import Problem

CONFLICT_SDS = 4  # between two outputs' estimates. It is high, since many pairs are compared.


def by_output(problem: Problem, model: Model, draws: Draws) -> pd.DataFrame:
    """A row for each parameter and observed output. It is empty if there is one output."""
    seen = np.flatnonzero(model.data.values)
    if len(seen) < 2:
        return pd.DataFrame()
    theta = model.theta(draws.kappa).mean(0, keepdims=True)
    (eta,), (slope,) = model.response.linearise(theta)
    fitted = np.median(model.hyperprior.values(draws.phi).noise_variance, 0)
    error = model.response.moments(theta)[1]
    error = np.zeros((1, len(eta), len(eta))) if error is None else error
    columns = np.nan_to_num(np.c_[slope, model.data.mean - eta])

    def regressions(variance: Array) -> list[Array]:
        add_covariance(covariance := error.copy(), model.data.noise(variance[None]))
        rows = model.data.of_output[seen]
        parts = [_regress(columns[own], covariance[0][np.ix_(own, own)]) for own in rows]
        return [np.array(each) for each in zip(*parts, strict=True)]

    information = diagonal(regressions(fitted)[1])
    alone = [_own_noise(model, j, columns, error[0], each) for j, each in enumerate(fitted)]
    score, matrices = regressions(np.array(alone))
    shift, sd, gaps = _estimates(score, matrices)
    # Outputs that cannot separate the parameters may still disagree, with the others held.
    one_by_one = _estimates(score, matrices * np.eye(model.parameters))
    if held := gaps.max() <= CONFLICT_SDS < one_by_one[2].max():
        shift, sd, gaps = one_by_one
    pull = np.select([gaps.max(1) > CONFLICT_SDS, gaps.min(1) < -CONFLICT_SDS], ["up", "down"], "")
    centre, unscale = np.average(theta[0], 0, model.data.counts), problem.parameters.unscale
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


def _own_noise(model: Model, output: int, columns: Array, error: Array, fitted: float) -> float:
    """The noise variance that an output would estimate alone, if that is less than the fit's.

    A fit can hide a disagreement by taking one output for noisy. With few values to spare, the
    estimate is widened as Student's t is.
    """
    data, own = model.data, model.data.of_output[output]
    slope, misfit = columns[own, :-1], columns[own, -1]
    spare = data.values[output] - (np.linalg.matrix_rank(slope) if own.any() else 0)
    if data.known_noise[output] or spare < 1:
        return fitted
    variances = fitted * np.geomspace(1e-6, 1, 40)
    signal = slope @ slope.T + error[np.ix_(own, own)]
    roots = (cholesky(signal + np.diag(v * data.mean_variance[own])[None]) for v in variances)
    logs = np.concatenate([gaussian_log_density(root, solve(root, misfit)) for root in roots])
    logs -= 0.5 * (data.repeats[output] * np.log(variances) + data.scatter[output] / variances)
    logs += model.hyperprior.log_noise_density(variances)
    return min(fitted, variances[logs.argmax()] * (spare + 2) / spare)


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
