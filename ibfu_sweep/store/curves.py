"""The fields of many runs as arrays, which take a fraction of a DataFrame's memory."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..engine.linalg import Array
from ..study.fields import KEYS, Field

Curves = dict[Field, Array]  # (columns, runs, points)


def gather(pieces: Iterable[pa.Table], run_ids: Sequence[str], columns: Sequence[str]) -> Curves:
    """`pieces` hold no other runs. These must share their points, as a command's do.

    A run that lacks a field has NaN.
    """
    curves: Curves = {}
    wanted = pa.array(list(run_ids), pa.string())
    for piece in pieces:
        piece = piece.append_column("row", pc.index_in(piece["run_id"], wanted))
        for key in piece.group_by(KEYS, use_threads=False).aggregate([]).to_pylist():
            field = Field(*(key[name] for name in KEYS))
            own = (pc.field("kind") == field.kind) & (pc.field("field") == field.name)
            part = piece.filter(own & (pc.field("output") == field.output) if field.output else own)
            rows = part["row"].to_numpy()
            points = int((rows == rows[0]).sum())
            if field not in curves:
                curves[field] = np.full((len(columns), len(run_ids), points), np.nan)
            for values, name in zip(curves[field], columns, strict=True):
                values[rows[::points]] = part[name].to_numpy().reshape(-1, points)
    return curves
