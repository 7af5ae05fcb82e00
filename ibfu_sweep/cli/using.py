"""The commands that carry a calibration through to a paper or a decision."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import ibfu_sweep as api

from ..errors import InputError
from .options import ResultsPath, Run

if TYPE_CHECKING:
    import pandas as pd

At = Annotated[Path | None, typer.Option(metavar="FILE", help="A table of inputs, if any.")]
TableOut = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A .csv or .parquet file. Default: CSV, printed."),
]


def predict(
    results: ResultsPath,
    at: At = None,
    out: TableOut = None,
    measurement: Annotated[
        bool, typer.Option("--measurement", help="Add the band for one new reading.")
    ] = False,
    run: Run = None,
) -> None:
    """Give the posterior of each field at new inputs."""
    _spare(at, out)
    _give(api.predict(results, at, measurement=measurement, run=run), out)


def draws(
    results: ResultsPath,
    at: At = None,
    count: Annotated[int, typer.Option("--draws", metavar="N", help="How many.")] = 1000,
    out: TableOut = None,
    run: Run = None,
) -> None:
    """Give joint draws of the parameters and the prediction."""
    _spare(at, out)
    _give(api.draws(results, at, count, run=run), out)


def summary(
    results: ResultsPath,
    file_format: Annotated[
        str | None, typer.Option("--format", help="csv, latex or markdown.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .csv, .tex, .md or .parquet file. Default: printed."),
    ] = None,
    run: Run = None,
) -> None:
    """Give the table of the parameters for a paper."""
    text = api.summary(results, out, format=file_format, run=run).attrs["text"]
    print(f"Table: {out}\n" if out else text, end="")


def compare(
    results: Annotated[list[Path], typer.Argument(metavar="DIR DIR...", help="Results folders.")],
    folds: Annotated[int, typer.Option(metavar="K", help="0 compares only the evidence.")] = 5,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv or .parquet file.")
    ] = None,
) -> None:
    """Weigh rival models of the same observations."""
    from ..analysis.wording import chance

    table = api.compare(results, folds=folds)
    shown = table.drop(columns=["run_id", "converged", "log_evidence_se"]).dropna(axis=1, how="all")
    digits = {"probability": chance}
    print(shown.to_string(index=False, float_format="{:.1f}".format, formatters=digits))
    print(table.attrs["verdict"])
    if out:
        _give(table, out)


def propose(
    results: ResultsPath,
    candidates: Annotated[
        Path, typer.Option(metavar="FILE", help="A table of the experiments that you could do.")
    ],
    count: Annotated[int, typer.Option(metavar="N", help="How many to choose.")] = 1,
    parameter: Annotated[
        str | None, typer.Option("--for", metavar="NAME", help="A parameter. Default: all.")
    ] = None,
    out: TableOut = None,
    run: Run = None,
) -> None:
    """Choose the next experiments, by what they would say of the parameters."""
    _spare(candidates, out)
    table = api.propose(results, candidates, count, parameter=parameter, run=run)
    _give(table.round({"gain": 3}), out)


def export(
    results: ResultsPath,
    at: At = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: DIR/draws.nc.")] = None,
    run: Run = None,
) -> None:
    """Write a run's draws as a netCDF file for ArviZ."""
    from ..store.files import replacing
    from ..store.folder import Folder

    path = out or Folder(results).export_path
    if path.suffix != ".nc":
        raise InputError(f"--out must end in .nc, and {path.name} does not")
    from ..api.export import tree_of  # which spares the import of ArviZ

    tree = tree_of(results, at, run)
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")
    print(f"Draws: {path}")


def _spare(source: Path | None, out: Path | None) -> None:
    if out and source and out.resolve() == source.resolve():
        raise InputError(f"--out would overwrite the inputs in {source}")


def _give(table: "pd.DataFrame", out: Path | None) -> None:
    from ..store.exports import csv_text, write_table

    if out is None:
        sys.stdout.write(csv_text(table))
    else:
        write_table(out, table)
