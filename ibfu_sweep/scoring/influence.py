"""Whether a correction comes from the data or from the prior.

Power-scaling follows Kallioinen et al. (2024), by its derivative: raising a density p to the power
a moves the posterior mean of f by Cov(f, log p) for each unit of log a.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ..engine.draws import Draws
from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.prior import delta_variance, theta_moments
from ..study.fields import KEYS, by_field, output_fields, parameter_fields
from ..study.problem import Problem

DATA, PRIOR, CONFLICT = "data-driven", "prior-driven", "in conflict with the prior"
LIMITS = {
    "contraction": 0.5,
    "shift": 3.0,
    "prior_sensitivity": 0.5,
    "likelihood_sensitivity": 0.25,
    "movement_supported": 1.0,
}
_CONFLICTING, _MOSTLY = 0.2, 0.5  # the shares of the observations that decide for a whole field
_NOTHING = 1e-9  # of delta's variance, that the projection may leave


def influence(
    problem: Problem, model: Model, draws: Draws, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each parameter, and for each output's delta, at each observation."""
    data, prior, observed = model.data, model.hyperprior, problem.observations
    variance = prior.values(draws.phi).noise_variance
    terms = data.squares(draws.y) / variance + data.values * np.log(variance)
    log_likelihood = -0.5 * terms.sum(1)
    log_prior = -0.5 * (draws.phi[:, : prior.size - prior.noises] ** 2).sum(1)

    theta, (means, variances) = model.theta(draws.kappa), theta_moments(model, rng)
    fields = [
        (field, observed.places(), theta[..., k], means[k], np.full(len(data), variances[k]))
        for k, field in enumerate(parameter_fields(problem))
    ]
    if model.specification.delta:
        left = delta_variance(model)
        left[left < _NOTHING * model.specification.delta.sigma.median**2] = np.nan
        for j, field in enumerate(output_fields(problem, "delta")):
            fields.append((field, np.flatnonzero(observed.output == j), draws.delta, 0.0, left))

    parts = []
    for field, rows, values, mean, before in fields:
        measures = {
            "contraction": np.nan_to_num(1 - values.var(0) / before),
            "shift": np.nan_to_num(np.sqrt(((values - mean) ** 2).mean(0) / before)),
            "prior_sensitivity": _sensitivity(values, log_prior) * np.isfinite(before),
            "likelihood_sensitivity": _sensitivity(values, log_likelihood) * np.isfinite(before),
        }
        columns = dict(zip(KEYS, field, strict=True)) | {"site": observed.site[rows]}
        measures = {name: each[data.of_row[rows]] for name, each in measures.items()}
        parts.append(pd.DataFrame(columns | problem.inputs.columns(observed.x[rows]) | measures))
    return pd.concat(parts, ignore_index=True)


def _sensitivity(values: Array, log_density: Array) -> Array:
    """The change in the mean, in sds, and in the log of the sd, as the density's power doubles."""
    standard = (values - values.mean(0)) / values.std(0).clip(1e-12)
    weights = (log_density - log_density.mean()) / len(log_density)
    return np.log(2) * np.hypot(weights @ standard, 0.5 * weights @ standard**2)


def judged(table: pd.DataFrame, anchored: Collection[str] = ()) -> pd.DataFrame:
    """With a verdict for each row. Its movement is null where there was no sweep.

    However narrow they are, the `anchored` parameters owe their place to the best estimates.
    """
    over = {name: table[name] > limit for name, limit in LIMITS.items()}
    pulled = over["prior_sensitivity"] & over["likelihood_sensitivity"] & over["contraction"]
    weak = ~over["contraction"] | over["prior_sensitivity"] | over["movement_supported"]
    weak |= (table["kind"] == "theta") & table["field"].isin(anchored)
    return table.assign(verdict=np.select([over["shift"] | pulled, weak], [CONFLICT, PRIOR], DATA))


def verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each field: its verdict, the share of each, and the median of each measure."""
    rows = []
    for field, part in by_field(table):
        data, prior, conflict = ((part["verdict"] == v).mean() for v in (DATA, PRIOR, CONFLICT))
        verdict = CONFLICT if conflict >= _CONFLICTING else PRIOR if prior >= _MOSTLY else DATA
        shares = {"share_data": data, "share_prior": prior, "share_conflict": conflict}
        medians = part[[*LIMITS, "movement"]].dropna(axis=1).median().to_dict()
        rows.append(dict(zip(KEYS, field, strict=True)) | {"verdict": verdict} | shares | medians)
    return pd.DataFrame(rows).reindex(columns=list(dict.fromkeys([*rows[0], *LIMITS, "movement"])))
