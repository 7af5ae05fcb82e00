"""The engine's draws as tables in the user's units."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import ndtr

from ..engine.bands import Band, Fields, Sampled, Weighting
from ..engine.distinct_inputs import DistinctInputs, split_points
from ..engine.draws import Sample
from ..engine.linalg import Array, Indices
from ..engine.model import Model
from ..engine.posterior import Posterior
from ..study.problem import Problem

_AVERAGED = 50  # of a specimen's points


class Summary(NamedTuple):
    """The fields of j runs at k points. Each entry of a band is (j, k)."""

    names: list[tuple[str, str]]  # each field's kind and name
    bands: list[Band]

    @classmethod
    def joined(cls, parts: list["Summary"]) -> "Summary":
        """Of successive blocks of points."""
        by_field = zip(*(part.bands for part in parts), strict=True)
        return cls(parts[0].names, [Band(*np.concatenate(each, -1)) for each in by_field])

    def at(self, points: Indices) -> "Summary":
        return self._replace(bands=[Band(*(c[:, points] for c in band)) for band in self.bands])

    def at_values(self, problem: Problem, data: DistinctInputs) -> "Summary":
        """From the model's points. Between the knots of a curve, the bands are interpolated."""
        if not data.between:
            return self.at(data.of_row)
        bands = [Band(*map(data.spread, band)) for band in self.bands]
        here, there = problem.transform(data.output), problem.transform()
        mean, sd, low, high = self.bands[-1]  # of y
        moved = [there.unscale(data.signal(here.scale(each))) for each in (mean, low, high)]
        sd = data.spread(sd * np.exp(here.log_stretch(mean))) / np.exp(there.log_stretch(moved[0]))
        bands[-1] = Band(moved[0], sd, *moved[1:])
        return self._replace(bands=[band._replace(sd=band.sd.clip(0)) for band in bands])

    def means(self, kind: str, run: int) -> Array:
        """(k, fields of that kind)."""
        pairs = zip(self.names, self.bands, strict=True)
        return np.array([band.mean[run] for (each, _), band in pairs if each == kind]).T

    def with_anchor(self, anchor: Array) -> "Summary":
        values = np.broadcast_to(anchor, self.bands[0].mean.shape)
        return self.with_band("anchor", Band(values, 0 * values, values, values))

    def with_band(self, kind: str, band: Band) -> "Summary":
        return Summary([*self.names, (kind, kind)], [*self.bands, band])


def summarise(
    problem: Problem, model: Model, fields: Fields, output: Indices, weighting: Weighting
) -> Summary:
    """At points of these outputs, in the user's units. The delta of a log stays in logs."""
    parameters, transform, found = problem.parameters, problem.transform(output), {}
    for k, (name, theta) in enumerate(zip(parameters.names, fields.theta, strict=True)):
        low, high = parameters.ends[:, k]
        theta = theta.scaled(high - low, low)
        found["theta", name] = theta.mapped(np.exp) if name in parameters.logged else theta
    if model.has_delta:
        found["delta", "delta"] = fields.delta.scaled(transform.unit)
    found["y", "y"] = fields.y.scaled(transform.unit)
    if transform.log.any():
        pairs = zip(fields.y.mapped(transform.unscale), found["y", "y"], strict=True)
        found["y", "y"] = Sampled(*(np.where(transform.log, *pair) for pair in pairs))
    return Summary(list(found), [each.band(weighting) for each in found.values()])


def predicted(
    problem: Problem, posterior: Posterior, x: Array, rng: np.random.Generator
) -> Summary:
    """For each output at `x`, a block of points at a time."""
    points, parts = problem.points(*problem.for_each_output(x)), []
    count = len(points)
    if problem.outputs[0].lacks:  # the parameters, which go with the first output, lack no input
        points = np.r_[
            points, problem.labelled(problem.inputs.encode(x), np.zeros(len(x), np.intp))
        ]
    output = split_points(points, len(problem.outputs))[1]
    for fields in posterior.predict(points, rng):
        own, output = np.split(output, [fields.y.means.shape[1]])
        parts.append(summarise(problem, posterior.model, fields, own, posterior.weighting))
    bands = list(map(np.array, Summary.joined(parts).bands))
    for band in bands[: posterior.model.parameters] if len(points) > count else []:
        band[..., : len(x)] = band[..., count:]
    return parts[0]._replace(bands=[Band(*band[..., :count]) for band in bands])


class BandTable(NamedTuple):
    """The rows that each of j runs adds to a table: the same labels, and a band of its own."""

    labels: dict[str, pa.Array]
    band: Band

    def of(self, run: int, run_id: str) -> pa.Table:
        columns = self.labels | {k: values[run] for k, values in self.band._asdict().items()}
        return pa.table({"run_id": pa.repeat(run_id, self.band.mean.shape[1]), **columns})


def fields_table(
    problem: Problem, summary: Summary, x: Array, output: Indices, places: Indices, **labels: Any
) -> BandTable:
    """A row for each field at each point. A parameter has only the `places` among them.

    `labels` are further columns, by point. An output is null beyond its simulated curves.
    """
    everywhere, shown = np.arange(len(x)), np.where(problem.covers(x, output), 1, np.nan)
    rows = [places if kind == "theta" else everywhere for kind, _ in summary.names]
    kind, field = np.repeat(summary.names, [len(each) for each in rows], axis=0).T
    at, points = np.concatenate(rows), labels | problem.inputs.columns(x)
    columns = {
        "kind": pa.array(kind),
        "field": pa.array(field),
        "output": pa.array(problem.names(output[at]), mask=kind == "theta"),
        **{name: pa.array(values[at]) for name, values in points.items()},
    }
    bands = [np.array(band)[..., each] for band, each in zip(summary.bands, rows, strict=True)]
    blank = np.where(kind == "theta", 1, shown[at])
    return BandTable(columns, Band(*np.concatenate(bands, axis=-1) * blank))


def hyperparameters_table(problem: Problem, model: Model, phi: Array, by: Weighting) -> BandTable:
    """Lengths and sigmas in the hyperprior's scaled units, and the noise in the output's."""
    columns = hyperparameter_draws(problem, model, phi)
    labels = {"name": pa.array(list(columns), pa.string())}
    if not columns:  # KOH or IB may have none
        return BandTable(labels, Band(*np.empty((4, len(by.rows), 0))))
    return BandTable(labels, Sampled.of(np.column_stack(list(columns.values()))[:, None]).band(by))


def hyperparameter_draws(problem: Problem, model: Model, phi: Array) -> dict[str, Array]:
    """A hyperparameter that has no effect, as the length of a constant, is not among them."""
    values, fields = model.hyperprior.values(phi), list(problem.parameters.names)
    for number, k in enumerate(model.specification.rotated, 1):
        fields[k] = str(number)  # each shared field is a direction, and no one parameter
    columns: dict[str, Array] = {}
    kappas = sorted(
        (name for name in values.prior.names if "kappa" in name[0]), key=lambda name: name[1]
    )
    for key, k in [*kappas, *(name for name in values.prior.names if name not in kappas)]:
        column, output = values[((key, k),)][:, 0], problem.outputs[k % len(problem.outputs)]
        whose = f"[{output.name}]" if problem.several and key != "delta_length" else ""
        if key == "noise_variance":
            key, column = "noise_sd", output.scale * np.sqrt(column)
        elif key == "noise_white":
            column = ndtr(np.log(column))
        elif "kappa" in key or key == "scatter_sigma":
            whose = f"[{(fields if 'kappa' in key else problem.parameters.names)[k]}]"
        columns[key + whose] = column
    return columns


def specimen_draws(problem: Problem, model: Model, kappa: Array) -> dict[str, Array]:
    """Each specimen's own parameters, (n, d), averaged over its observations where they drift."""
    data, found = model.data, {}
    specimen = data.points[:, data.specimen_column].ravel().astype(int)
    for k in np.unique(specimen):
        own = np.flatnonzero(specimen == k)
        own = own[:: len(own) // _AVERAGED + 1]
        theta = problem.parameters.unscale(model.theta(kappa, own))
        found[problem.specimens[k]] = np.average(theta, 1, data.counts[own])
    return found


def specimens_table(problem: Problem, model: Model, draws: Sample, by: Weighting) -> BandTable:
    pair = [specimen_draws(problem, model, each) for each in (draws.kappa, draws.antithetic)]
    names = np.array(list(pair[0]))
    labels = {
        "specimen": names.repeat(model.parameters),
        "field": np.tile(problem.parameters.names, len(names)),
    }
    band = Sampled.of(np.stack([np.hstack(list(each.values())) for each in pair], 1)).band(by)
    return BandTable({name: pa.array(list(column)) for name, column in labels.items()}, band)


def samples_table(problem: Problem, theta: Array, run_id: str) -> pa.Table:
    """Of (n, d) draws of the parameters."""
    values = zip(problem.parameters.names, theta.T, strict=True)
    columns = {f"theta_{name}": column for name, column in values}
    return pa.table({"run_id": pa.repeat(run_id, len(theta)), **columns})
