"""Reading what an earlier format wrote. Files change only when a driver next gathers its tables."""

import pyarrow as pa
import pyarrow.compute as pc

_BY_OUTPUT = ("fields", "slices", "folds", "influence", "contributions")
_OF_FOLDS = {"mc_error": pa.scalar(None, pa.float64()), "reweighted": pa.scalar(False)}


def migrated(table: pa.Table, name: str, output: str) -> pa.Table:
    """With the columns of this format. `output` is the name of the problem's first."""
    table = _with_output(table, name, output)
    for column, value in _OF_FOLDS.items() if name == "folds" else ():
        if column not in (columns := table.column_names):
            table = table.add_column(
                columns.index("converged"), column, pa.repeat(value, len(table))
            )
    return table


def _with_output(table: pa.Table, name: str, output: str) -> pa.Table:
    """Format 1 had one output, and no column to name it."""
    columns = table.column_names
    if name not in _BY_OUTPUT or "output" in columns:
        return table
    names = pa.repeat(output, len(table))
    if "kind" in columns:
        names = pc.if_else(pc.equal(table["kind"], "theta"), None, names)
    after = next(
        columns.index(key) for key in ("field", "site", "along", "run_id") if key in columns
    )
    return table.add_column(after + 1, "output", names)
