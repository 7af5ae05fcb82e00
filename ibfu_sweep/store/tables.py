"""The Parquet tables, and merging the journal into them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..errors import InputError
from ..study.settings import OPTIONAL
from . import journal
from .files import replacing
from .migrations import migrated

# Each table but runs, with the columns that identify the part of it that one record holds.
KEYS = {
    "fields": ["run_id"],
    "slices": ["run_id"],
    "hyperparameters": ["run_id"],
    "samples": ["run_id"],
    "specimens": ["run_id"],
    "folds": ["run_id", "fold"],
}
_TYPES = {
    **dict.fromkeys(["run_id", "status", "error", "method", "strategy", "moves"], pa.string()),
    **dict.fromkeys(["cv", "fresh_noise", "kernel", "own_priors", "algorithm"], pa.string()),
    **dict.fromkeys(["declined", "rival_constants", "edition", "delta"], pa.string()),
    **dict.fromkeys(["approximate", "noise_along", "undefined_edges", "departures"], pa.string()),
    "noise_checks": pa.string(),
    **dict.fromkeys(["orthogonal", "converged", "loo_reliable"], pa.bool_()),
    **dict.fromkeys(["seed", "max_draws", "draws", "undetermined", "simulations"], pa.int64()),
}
# Null for the runs of releases that lacked them.
_ADDED = ["mc_error_sd", "declined", "prior_noise_sd", "noise_sd_spread", "rival_constants"]
_ADDED += ["simulations", "edition", "extrapolating", "delta", "approximate"]
_ADDED += ["undefined_edges", "departures", "noise_checks", "cv_elpd_mc_error"]
_ADDED += [name for name in OPTIONAL if name not in _ADDED]
_ROWS_IN_GROUP = 100_000
_BESIDE = b"ibfu_sweep.tables"
REMEDY = "Run the command that made it again, which rebuilds what it can"


def open_parquet(path: Path) -> pq.ParquetFile | None:
    try:
        with _reading(path):
            return pq.ParquetFile(path, page_checksum_verification=True)
    except FileNotFoundError:
        return None


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged: {str(error).rstrip('.')}. {REMEDY}") from error


def verify(path: Path) -> None:
    """By the checksum of every page."""
    if file := open_parquet(path):
        with _reading(path):
            for group in range(file.num_row_groups):
                file.read_row_group(group, use_threads=False)


def read_whole(path: Path) -> pa.Table | None:
    file = open_parquet(path)
    with _reading(path):
        return file.read() if file else None


def beside(runs: Path) -> list[str]:
    """The tables that were there when the table of runs was written."""
    if not (file := open_parquet(runs)):
        return []
    if (listed := (file.schema_arrow.metadata or {}).get(_BESIDE)) is not None:
        return listed.decode().split()
    with _reading(runs):  # it is from before they were listed
        done = [k for k in file.read(["status", "cv"]).to_pylist() if k["status"] == "ok"]
    return ["fields", "hyperparameters"] * bool(done) + ["folds"] * any(k["cv"] for k in done)


def write_runs(path: Path, rows: Iterable[dict[str, Any]]) -> None:
    present = [name for name in KEYS if path.with_stem(name).exists()]
    write(path, [runs_table(rows).replace_schema_metadata({_BESIDE: " ".join(present)})])


def run_rows(path: Path, journal_path: Path) -> dict[str, dict[str, Any]]:
    """By run_id. A later record of a run, from a retry, replaces an earlier one."""
    # The journal is read first: if a driver gathers it meanwhile, its rows are in the table.
    recent = [record.row for record in journal.read(journal_path) if record.row]
    stored = [] if (table := read_whole(path)) is None else table.to_pylist()
    return {row["run_id"]: row for row in stored + recent}


def runs_table(rows: Iterable[dict[str, Any]]) -> pa.Table:
    """Sorted by the settings, so that it does not show the order in which runs finished."""
    rows = list(rows)
    names = list(dict.fromkeys(name for row in rows for name in row))
    names += [name for name in _ADDED if rows and name not in names]
    schema = pa.schema([(name, _TYPES.get(name, pa.float64())) for name in names])
    table = pa.Table.from_pylist(rows, schema)
    if not rows:
        return table
    settings = names[names.index("method") : names.index("max_draws") + 1]
    settings += [*OPTIONAL, "run_id"]
    return table.sort_by([(name, "ascending") for name in settings])


def pieces(
    name: str,
    path: Path,
    records: Iterable[journal.Record],
    output: str,
    wanted: Callable[[str], bool] = lambda run_id: True,
    columns: list[str] | None = None,
) -> Iterator[pa.Table]:
    """The stored table, then what the records add to it, in pieces of bounded size.

    Only the rows of the `wanted` runs are given. `output` is the name of the problem's first.
    """
    keys = KEYS[name]
    seen: set[tuple[object, ...]] = set()
    if file := open_parquet(path):
        # As codes, the ids of a group are read many times sooner.
        coded = pq.ParquetFile(
            path,
            metadata=file.metadata,
            read_dictionary=["run_id"],
            page_checksum_verification=True,
        )
        for group in range(file.num_row_groups):
            with _reading(path):
                labels = coded.read_row_group(group, keys).unify_dictionaries()
            distinct = labels.group_by(keys, use_threads=False).aggregate([]).select(keys)
            seen.update(tuple(row.values()) for row in distinct.to_pylist())
            held = distinct["run_id"].to_pylist()
            if kept := list(filter(wanted, held)):
                with _reading(path):
                    piece = migrated(file.read_row_group(group, columns), name, output)
                yield piece if kept == held else piece.filter(pc.field("run_id").isin(kept))
    for record in records:
        if name in record.streams:
            piece = migrated(record.table(name), name, output)
            key = tuple(piece[column][0].as_py() for column in keys)
            if key not in seen and wanted(key[0]):
                seen.add(key)
                yield piece.select(columns) if columns else piece


def write(path: Path, parts: Iterable[pa.Table]) -> None:
    """Nothing is written if there are no parts."""
    groups = grouped(parts)
    first = next(groups, None)
    if first is not None:
        with (
            replacing(path) as temporary,
            pq.ParquetWriter(temporary, first.schema, write_page_checksum=True) as writer,
        ):
            writer.write_table(first)
            for group in groups:
                writer.write_table(group)


def read_frame(path: Path) -> pd.DataFrame:
    return pd.DataFrame() if (table := read_whole(path)) is None else table.to_pandas()


def write_frame(path: Path, frame: Any) -> None:
    write(path, [pa.Table.from_pandas(frame, preserve_index=False)])


def grouped(parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    held: list[pa.Table] = []
    rows = 0
    for part in parts:
        held.append(part)
        rows += len(part)
        if rows >= _ROWS_IN_GROUP:
            yield pa.concat_tables(held)
            held, rows = [], 0
    if held:
        yield pa.concat_tables(held)
