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
    rows = [
        (i + 1, values[i], values[i] > _DETERMINED * values[0], name, signs[i] * vectors[i, k])
        for i in range(len(vectors))
        for k, name in enumerate(problem.parameters.names)
    ]
    columns = ["direction", "singular_value", "determined", "parameter", "loading"]
    return pd.DataFrame(rows, columns=columns)
