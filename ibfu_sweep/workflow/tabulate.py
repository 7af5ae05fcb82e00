"""The engine's summaries as tables in the user's units."""

from typing import Any

import numpy as np
import pyarrow as pa

from ..engine.linalg import Array, Indices
from ..engine.model import Model
from ..engine.posterior import Band, Fields
from ..study.problem import Problem


def in_user_units(problem: Problem, fields: Fields) -> Fields:
    mean, sd, low, high = fields.theta
    unscale = problem.parameters.unscale
    return Fields(
        Band(unscale(mean), sd * problem.parameters.width, unscale(low), unscale(high)),
        Band(*(problem.output_scale * column for column in fields.delta)),
        Band(*(problem.output_scale * column for column in fields.y)),
    )


def at_rows(fields: Fields, rows: Indices) -> Fields:
    return Fields(*(Band(*(column[rows] for column in band)) for band in fields))


def fields_table(
    run_id: str,
    problem: Problem,
    fields: Fields,
    x: Array,
    labels: dict[str, Any],
    *,
    has_delta: bool,
    anchor: Array | None = None,
) -> pa.Table:
    """A row for each field at each point of `x`. `labels` are further columns, by point."""
    bands = [
        ("theta", name, Band(*(column[:, k] for column in fields.theta)))
        for k, name in enumerate(problem.parameters.names)
    ]
    bands += [("delta", "delta", fields.delta)] * has_delta + [("y", "y", fields.y)]
    if anchor is not None:
        bands.append(("anchor", "anchor", Band(anchor, 0 * anchor, anchor, anchor)))
    points = labels | {f"x_{name}": x[:, i] for i, name in enumerate(problem.inputs.names)}
    return pa.table(
        {
            "run_id": [run_id] * (len(bands) * len(x)),
            "kind": [kind for kind, _, _ in bands for _ in x],
            "field": [name for _, name, _ in bands for _ in x],
            **{name: np.tile(values, len(bands)) for name, values in points.items()},
            **{
                name: np.concatenate([getattr(band, name) for _, _, band in bands])
                for name in Band._fields
            },
        }
    )


def hyperparameters_table(run_id: str, problem: Problem, model: Model, phi: Array) -> pa.Table:
    """Lengths and sigmas in the hyperprior's scaled units, and the noise in the output's."""
    lengths, sigmas, noise_variance = model.hyperprior.values(phi)
    names = problem.parameters.names
    if model.specification.orthogonal:  # each field is then a direction, and no one parameter
        names = tuple(str(k + 1) for k in range(len(names)))
    labels = [] if model.constant else [("kappa", f"[{name}]") for name in names]
    labels += [("delta", "")] * model.has_delta
    columns = {}
    for i, (stem, index) in enumerate(labels):
        columns[f"{stem}_length{index}"] = lengths[:, i]
        columns[f"{stem}_sigma{index}"] = sigmas[:, i]
    if model.hyperprior.noise:
        columns["noise_sd"] = problem.output_scale * np.sqrt(noise_variance)
    band = Band.of(np.column_stack(list(columns.values())))
    return pa.table({"run_id": [run_id] * len(columns), "name": list(columns), **band._asdict()})
