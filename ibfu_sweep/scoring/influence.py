"""Whether a correction comes from the data or from the prior.

Power-scaling follows Kallioinen et al. (2024), by its derivative: raising a density p to the power
a moves the posterior mean of f by Cov(f, log p) for each unit of log a.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from ..engine.draws import Draws
from ..engine.hyperprior import Hyperprior
from ..engine.linalg import Array, chunks
from ..engine.model import Model
from ..engine.posterior import Posterior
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
_SITES = 40  # from coarse to fine, which stand for all in a run's row
_NOTHING = 1e-9  # of delta's variance, that the projection may leave


def influence(
    problem: Problem, posterior: Posterior, draws: Draws, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each parameter, and for each output's delta, at each observation."""
    model, observed = posterior.model, problem.observations
    densities = {"prior": _log_prior(model, draws.phi, draws.kappa)}
    densities["likelihood"] = _log_likelihood(posterior, draws)
    means, variances = theta_moments(model, rng)
    before = [np.full(len(model.data), each) for each in variances]
    if model.specification.delta:
        before.append(left := delta_variance(model))
        left[left < _NOTHING * model.specification.delta.sigma.median**2] = np.nan
    blocks = []
    for points, some in posterior.everywhere(draws):
        values = [
            *np.moveaxis(model.theta(model.population(some.kappa), points), -1, 0),
            some.delta,
        ]
        each = zip(values, [*means, 0.0], before, strict=False)
        blocks.append(
            [pd.DataFrame(_measures(v, mean, own[points], densities)) for v, mean, own in each]
        )
    found = [pd.concat(each, ignore_index=True) for each in zip(*blocks, strict=True)]

    fields = [
        (field, observed.places(), found[k]) for k, field in enumerate(parameter_fields(problem))
    ]
    for j, field in enumerate(output_fields(problem, "delta") if model.has_delta else []):
        fields.append((field, np.flatnonzero(observed.output == j), found[-1]))
    parts = []
    for field, rows, table in fields:
        columns = dict(zip(KEYS, field, strict=True)) | {"site": observed.site[rows]}
        measures = {name: table[name].to_numpy()[model.data.of_row[rows]] for name in table}
        parts.append(pd.DataFrame(columns | problem.inputs.columns(observed.x[rows]) | measures))
    return pd.concat(parts, ignore_index=True)


def influence_columns(problem: Problem) -> list[str]:
    return [f"prior_influence[{name}]" for name in problem.parameters.names]


def prior_influences(
    posterior: Posterior, draws: Draws, members: Sequence[Hyperprior]
) -> Iterator[Array]:
    """For each member's posterior, how near each parameter comes to resting on the prior.

    Above 1, the fit alone would make its verdict prior-driven, or a conflict.
    """
    model, moments = posterior.model, dict[tuple, tuple[Array, Array]]()
    sigmas = [name for each in model.of_parameters for name in each.term.sigmas]
    theta = model.theta(model.population(draws.kappa), slice(0, min(draws.y.shape[1], _SITES)))
    sites = np.arange(theta.shape[1]).repeat(model.data.counts[: theta.shape[1]].astype(int))
    for member, rows in zip(members, posterior.weighting.rows, strict=True):
        if (key := tuple(map(member.entries.get, sigmas))) not in moments:
            moments[key] = theta_moments(model.under(member), np.random.default_rng(0))
        phi = member.standardised(model.hyperprior.logs(draws.phi[rows]))
        means, variances = (np.tile(each, theta.shape[1]) for each in moments[key])
        density = {"prior": _log_prior(model, phi, draws.kappa[rows])}
        found = _measures(theta[rows].reshape(len(rows), -1), means, variances, density)
        left, shift, sensitivity = (
            each.reshape(theta.shape[1:])[sites]
            for each in (1 - found["contraction"], found["shift"], found["prior_sensitivity"])
        )
        weak = np.maximum(
            left / (1 - LIMITS["contraction"]), sensitivity / LIMITS["prior_sensitivity"]
        )
        far = np.quantile(shift, 1 - _CONFLICTING, 0) / LIMITS["shift"]
        yield np.maximum(np.quantile(weak, 1 - _MOSTLY, 0), far)


def _log_prior(model: Model, phi: Array, kappa: Array) -> Array:
    """Of the levels and the terms' hyperparameters, less a constant."""
    prior = model.hyperprior
    of_terms = ~np.isin(prior.free, prior.places(model.likelihood.names))
    return model.link.log_prior(model.expand(kappa, slice(0, 1))) - 0.5 * phi**2 @ of_terms


def _log_likelihood(posterior: Posterior, draws: Draws) -> Array:
    """Given each draw's signal, less a constant."""
    model, likelihood = posterior.model, posterior.model.likelihood
    m, parts = len(model.data), []
    for some in chunks(len(draws.phi), m if likelihood.independent else m**2, room=4_000_000):
        signal = np.hstack([each.y for _, each in posterior.everywhere(draws.pick(some))])
        parts.append(likelihood.given(signal, model.hyperprior.values(draws.phi[some])))
    return np.concatenate(parts)


def _measures(
    values: Array, mean: Array | float, before: Array, densities: dict[str, Array]
) -> dict[str, Array]:
    """Of (n, k) draws, whose prior has that mean and those variances."""
    measures = {
        "contraction": np.nan_to_num(1 - values.var(0) / before),
        "shift": np.nan_to_num(np.sqrt(((values - mean) ** 2).mean(0) / before)),
    }
    for name, density in densities.items():
        measures[f"{name}_sensitivity"] = _sensitivity(values, density) * np.isfinite(before)
    return measures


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
    pulled &= table["shift"] > 1  # nearer than that, the data ask for nothing that the prior lacks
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
