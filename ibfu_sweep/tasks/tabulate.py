"""The engine's draws as tables in the user's units."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..engine.bands import Band, Fields, Sampled, Weighting
from ..engine.linalg import Array, Indices
from ..engine.model import Model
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

    @staticmethod
    def joined(parts: Iterable["Summary"]) -> "Summary":
        """Over the points."""
        names, bands = zip(*parts, strict=True)
        by_field = (zip(*field, strict=True) for field in zip(*bands, strict=True))
        return Summary(names[0], [Band(*map(np.hstack, columns)) for columns in by_field])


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


def summarise(
    problem: Problem, model: Model, fields: Fields, weighting: Weighting | None = None
) -> Summary:
    found = in_user_units(problem, model, fields)
    return Summary(list(found), [each.band(weighting) for each in found.values()])


class FieldsTable:
    """A row for each field at each point of `x`. `labels` are further columns, by point."""

    def __init__(
        self, problem: Problem, summary: Summary, x: Array, labels: dict[str, Any]
    ) -> None:
        points = labels | {f"x_{name}": x[:, i] for i, name in enumerate(problem.inputs.names)}
        self._common = {
            "kind": pa.array([kind for kind, _ in summary.names for _ in x]),
            "field": pa.array([name for _, name in summary.names for _ in x]),
            **{k: pa.array(np.tile(values, len(summary.names))) for k, values in points.items()},
        }
        self._band = Band(*map(np.hstack, zip(*summary.bands, strict=True)))

    def of(self, run: int, run_id: str) -> pa.Table:
        return _table(run_id, self._common, self._band, run)


class HyperparametersTable:
    """Lengths and sigmas in the hyperprior's scaled units, and the noise in the output's."""

    def __init__(self, problem: Problem, model: Model, phi: Array, weighting: Weighting) -> None:
        columns = hyperparameter_draws(problem, model, phi)
        self._common = {"name": pa.array(list(columns))}
        self.band = Sampled.of(np.column_stack(list(columns.values()))[:, None]).band(weighting)

    def of(self, run: int, run_id: str) -> pa.Table:
        return _table(run_id, self._common, self.band, run)


def hyperparameter_draws(problem: Problem, model: Model, phi: Array) -> dict[str, Array]:
    lengths, sigmas, noise_variance = model.hyperprior.values(phi)
    names, specification = list(problem.parameters.names), model.specification
    if specification.orthogonal:  # each shared field is then a direction, and no one parameter
        shared = [k for k in range(len(names)) if k not in specification.unrotated]
        for number, k in enumerate(shared, 1):
            names[k] = str(number)
    labels = [] if model.constant else [("kappa", f"[{name}]") for name in names]
    labels += [("delta", "")] * model.has_delta
    columns = {}
    for i, (stem, index) in enumerate(labels):
        columns[f"{stem}_length{index}"] = lengths[:, i]
        columns[f"{stem}_sigma{index}"] = sigmas[:, i]
    if model.hyperprior.noise:
        columns["noise_sd"] = problem.output_scale * np.sqrt(noise_variance)
    return columns


def _table(run_id: str, common: dict[str, pa.Array], band: Band, run: int) -> pa.Table:
    columns = {name: values[run] for name, values in band._asdict().items()}
    return pa.table({"run_id": pa.repeat(run_id, band.mean.shape[1]), **common, **columns})
