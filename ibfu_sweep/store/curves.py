"""The fields of many runs as arrays, which take a fraction of a DataFrame's memory."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..engine.linalg import Array

Curves = dict[tuple[str, str], Array]  # by kind and field: (columns, runs, points)


def gather(pieces: Iterable[pa.Table], run_ids: Sequence[str], columns: Sequence[str]) -> Curves:
    """`pieces` hold no other runs. These must share their points, as a command's do.

    A run that lacks a field has NaN.
    """
    curves: Curves = {}
    wanted = pa.array(list(run_ids), pa.string())
    for piece in pieces:
        piece = piece.append_column("row", pc.index_in(piece["run_id"], wanted))
        for key in piece.group_by(["kind", "field"], use_threads=False).aggregate([]).to_pylist():
            kind, field = key["kind"], key["field"]
            part = piece.filter((pc.field("kind") == kind) & (pc.field("field") == field))
            rows = part["row"].to_numpy()
            points = int((rows == rows[0]).sum())
            if (kind, field) not in curves:
                curves[kind, field] = np.full((len(columns), len(run_ids), points), np.nan)
            for values, name in zip(curves[kind, field], columns, strict=True):
                values[rows[::points]] = part[name].to_numpy().reshape(-1, points)
    return curves
