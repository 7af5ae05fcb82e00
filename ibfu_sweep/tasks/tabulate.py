"""The engine's draws as tables in the user's units."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..engine.bands import Band, Fields, Sampled, Weighting
from ..engine.linalg import Array, Indices
from ..engine.model import Model
from ..engine.posterior import Posterior
from ..study.problem import Problem


class Summary(NamedTuple):
    """The fields of j runs at k points. Each entry of a band is (j, k)."""

    names: list[tuple[str, str]]  # each field's kind and name
    bands: list[Band]

    def at(self, points: Indices) -> "Summary":
        return self._replace(bands=[Band(*(c[:, points] for c in band)) for band in self.bands])

    def means(self, kind: str, run: int) -> Array:
        """(k, fields of that kind)."""
        pairs = zip(self.names, self.bands, strict=True)
        return np.array([band.mean[run] for (each, _), band in pairs if each == kind]).T

    def with_anchor(self, anchor: Array) -> "Summary":
        values = np.broadcast_to(anchor, self.bands[0].mean.shape)
        band = Band(values, 0 * values, values, values)
        return Summary([*self.names, ("anchor", "anchor")], [*self.bands, band])


def in_user_units(problem: Problem, model: Model, fields: Fields) -> dict[tuple[str, str], Sampled]:
    """By kind and name. Under `log_output`, delta stays a difference of logs."""
    parameters, found = problem.parameters, {}
    for k, (name, theta) in enumerate(zip(parameters.names, fields.theta, strict=True)):
        low, high = parameters.ends[:, k]
        theta = theta.scaled(high - low, low)
        found["theta", name] = theta.mapped(np.exp) if name in parameters.logged else theta
    if model.has_delta:
        found["delta", "delta"] = fields.delta.scaled(problem.output_scale)
    y = fields.y.scaled(problem.output_scale)
    return found | {("y", "y"): y.mapped(np.exp) if problem.log_output else y}


def summarise(problem: Problem, model: Model, fields: Fields, weighting: Weighting) -> Summary:
    found = in_user_units(problem, model, fields)
    return Summary(list(found), [each.band(weighting) for each in found.values()])


def predicted(
    problem: Problem, posterior: Posterior, points: Array, rng: np.random.Generator
) -> Summary:
    """At scaled `points`, a block of them at a time."""
    blocks, model = posterior.predict(points, rng), posterior.model
    parts = [summarise(problem, model, fields, posterior.weighting) for fields in blocks]
    by_field = zip(*(part.bands for part in parts), strict=True)
    return parts[0]._replace(bands=[Band(*np.concatenate(bands, axis=-1)) for bands in by_field])


class BandTable(NamedTuple):
    """The rows that each of j runs adds to a table: the same labels, and a band of its own."""

    labels: dict[str, pa.Array]
    band: Band

    def of(self, run: int, run_id: str) -> pa.Table:
        columns = self.labels | {k: values[run] for k, values in self.band._asdict().items()}
        return pa.table({"run_id": pa.repeat(run_id, self.band.mean.shape[1]), **columns})


def fields_table(problem: Problem, summary: Summary, x: Array, **labels: Any) -> BandTable:
    """A row for each field at each point of `x`. `labels` are further columns, by point."""
    points = labels | problem.inputs.columns(x)
    columns = {
        "kind": pa.array([kind for kind, _ in summary.names for _ in x]),
        "field": pa.array([name for _, name in summary.names for _ in x]),
        **{k: pa.array(np.tile(values, len(summary.names))) for k, values in points.items()},
    }
    return BandTable(columns, Band(*np.concatenate(summary.bands, axis=-1)))


def hyperparameters_table(problem: Problem, model: Model, phi: Array, by: Weighting) -> BandTable:
    """Lengths and sigmas in the hyperprior's scaled units, and the noise in the output's."""
    columns = hyperparameter_draws(problem, model, phi)
    band = Sampled.of(np.column_stack(list(columns.values()))[:, None]).band(by)
    return BandTable({"name": pa.array(list(columns))}, band)


def hyperparameter_draws(problem: Problem, model: Model, phi: Array) -> dict[str, Array]:
    lengths, sigmas, noise_variance = model.hyperprior.values(phi)
    names, specification = list(problem.parameters.names), model.specification
    if specification.orthogonal:  # each shared field is then a direction, and no one parameter
        shared = [k for k in range(len(names)) if k not in specification.unrotated]
        for number, k in enumerate(shared, 1):
            names[k] = str(number)
    labels = [("kappa", f"[{name}]") for name in names[: model.varying]]
    labels += [("delta", "")] * model.has_delta
    columns = {}
    for i, (stem, index) in enumerate(labels):
        columns[f"{stem}_length{index}"] = lengths[:, i]
        columns[f"{stem}_sigma{index}"] = sigmas[:, i]
    if model.hyperprior.noise:
        columns["noise_sd"] = problem.output_scale * np.sqrt(noise_variance)
    return columns
