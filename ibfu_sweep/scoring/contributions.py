"""What each term adds to the prediction, and which parameters the observations can tell apart."""

import numpy as np
import pandas as pd

from ..engine.draws import Conditionals
from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.orthogonality import decompose
from ..engine.posterior import Posterior
from ..study.problem import Problem

_DETERMINED = 1e-3  # of the greatest singular value
_WEAK = 0.1  # likewise. A stronger direction is real, however roughly an emulator knows it.
_CLEAR = 1.25  # times what the emulator's error alone would give, which a weak one must pass
_STEP, _JUDGED = 0.05, 100  # in scaled parameters and in points, over which that error is found


def contributions(
    problem: Problem, posterior: Posterior, x: Array, rng: np.random.Generator
) -> pd.DataFrame:
    """For each output at `x`: anchor + kappa + delta + emulator = total, with sds and shares.

    kappa and delta trade against each other, so their variances do not add up to the total's. A
    share is of the sum of the three variances.
    """
    x, output = problem.for_each_output(x)
    points, unit = problem.points(x, output), problem.transform(output).unit
    anchor = posterior.model.anchored_at(points)
    given = Conditionals(*map(np.concatenate, posterior.conditionals(points, rng)))
    delta, y, eta = given.delta_mean, given.y_mean, given.eta
    terms = {
        "kappa": (eta - anchor, 0 * eta),
        "delta": (delta, given.delta_sd),
        "emulator": (y - eta - delta, given.error_sd),
        "total": (y, given.y_sd),
    }
    table = pd.DataFrame({"output": problem.names(output), **problem.inputs.columns(x)})
    table["anchor"] = unit * anchor
    for name, (means, sds) in terms.items():
        table[name] = unit * means.mean(0)
        table[f"{name}_sd"] = unit * np.sqrt(means.var(0) + (sds**2).mean(0))
    variances = table[["kappa_sd", "delta_sd", "emulator_sd"]] ** 2
    for name in variances:
        table[name.replace("_sd", "_share")] = variances[name] / variances.sum(axis=1)
    table.loc[~problem.covers(x, output), "anchor":] = np.nan
    return table


def directions(problem: Problem, model: Model) -> pd.DataFrame:
    """A row for each right singular vector of the Jacobian and each parameter."""
    _, values, vectors = decompose(model.jacobian, model.data.counts)
    values = np.pad(values, (0, len(vectors) - len(values)))
    signs = np.sign([vector[np.abs(vector).argmax()] for vector in vectors])
    determined = values > _DETERMINED * values[0]
    for i in np.flatnonzero(determined & (values < _WEAK * values[0])):
        determined[i] = values[i] > _CLEAR * _slope_error(model, vectors[i])
    rows = [
        (i + 1, values[i], determined[i], name, signs[i] * vectors[i, k])
        for i in range(len(vectors))
        for k, name in enumerate(problem.parameters.names)
    ]
    columns = ["direction", "singular_value", "determined", "parameter", "loading"]
    return pd.DataFrame(rows, columns=columns)


def _slope_error(model: Model, direction: Array) -> float:
    """The singular value that the emulator's error would give a direction which has no effect."""
    if model.exact:
        return 0.0
    points, counts = model.data.points[:_JUDGED], model.data.counts
    m, response = len(points), model.simulator.at(np.r_[points, points])
    theta = np.hstack([model.anchor(m) + side * _STEP * direction for side in (1, -1)])
    error = response.moments(theta)[1]
    assert error is not None
    variances = error[0].diagonal().reshape(2, m).sum(0) - 2 * error[0].diagonal(m)
    return float(np.sqrt(counts.sum() * np.average(variances.clip(0), 0, counts[:m])) / (2 * _STEP))
