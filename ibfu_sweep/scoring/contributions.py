"""What each term adds to the prediction, and which parameters the observations can tell apart."""

import numpy as np
import pandas as pd

from ..engine.basis import decompose
from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.prediction import Sample, conditionals
from ..study.problem import Problem

_DETERMINED = 1e-3  # of the greatest singular value


def contributions(
    problem: Problem, model: Model, sample: Sample, points: Array, rng: np.random.Generator
) -> pd.DataFrame:
    """At scaled `points`: anchor + kappa + delta + emulator = total, each with its sd and share.

    kappa and delta trade against each other, so their variances do not add up to the total's. A
    share is of the sum of the three variances.
    """
    anchor = model.anchored_at(points)
    blocks = (each[1:] for each in conditionals(model, sample, points, rng))
    delta, delta_sd, y, y_sd, eta, error_sd = map(np.hstack, zip(*blocks, strict=True))
    terms = {
        "kappa": (eta - anchor, 0 * eta),
        "delta": (delta, delta_sd),
        "emulator": (y - eta - delta, error_sd),
        "total": (y, y_sd),
    }
    table = pd.DataFrame(problem.inputs.unscale(points), columns=problem.inputs.names)
    table = table.add_prefix("x_").assign(anchor=problem.output_scale * anchor)
    for name, (means, sds) in terms.items():
        table[name] = problem.output_scale * means.mean(0)
        table[f"{name}_sd"] = problem.output_scale * np.sqrt(means.var(0) + (sds**2).mean(0))
    variances = table[["kappa_sd", "delta_sd", "emulator_sd"]] ** 2
    for name in variances:
        table[name.replace("_sd", "_share")] = variances[name] / variances.sum(axis=1)
    return table


def singular_values(model: Model) -> Array:
    """Of the Jacobian, one for each parameter."""
    values = decompose(model.jacobian, model.sites.counts)[1]
    return np.pad(values, (0, model.parameters - len(values)))


def determined_directions(model: Model) -> int:
    values = singular_values(model)
    return int((values > _DETERMINED * values[0]).sum())


def directions(problem: Problem, model: Model) -> pd.DataFrame:
    """A row for each right singular vector of the Jacobian and each parameter."""
    vectors, values = decompose(model.jacobian, model.sites.counts)[2], singular_values(model)
    rows = [
        (i + 1, values[i], i < determined_directions(model), name, loading)
        for i, vector in enumerate(vectors)
        for name, loading in zip(
            problem.parameters.names, vector * np.sign(vector[np.abs(vector).argmax()]), strict=True
        )
    ]
    columns = ["direction", "singular_value", "determined", "parameter", "loading"]
    return pd.DataFrame(rows, columns=columns)
