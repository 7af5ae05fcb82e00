"""The commands that read a results folder."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import ibfu_sweep as api

from ..errors import InputError
from .options import ResultsPath, Run


def status(
    results: ResultsPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Count the runs done, failed and left, and list the jobs."""
    from .summary import describe_status

    found = api.status(results)
    print(json.dumps(asdict(found), indent=1) if as_json else describe_status(found))


def plot(
    results: ResultsPath,
    file_format: Annotated[str, typer.Option("--format", help="png, pdf or svg.")] = "png",
    run: Run = None,
) -> None:
    """Draw the figures into DIR/figures."""
    print("Figures:", *api.plot(results, format=file_format, run=run), sep="\n  ")


def predict(
    results: ResultsPath,
    at: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of inputs, if any.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .csv or .parquet file. Default: CSV, printed."),
    ] = None,
    run: Run = None,
) -> None:
    """Give the posterior of each field at new inputs."""
    from ..store.files import replacing

    if out and at and out.resolve() == at.resolve():
        raise InputError(f"--out would overwrite the inputs in {at}")
    table = api.predict(results, at, run=run)
    if out is None:
        table.to_csv(sys.stdout, index=False)
        return
    with replacing(out) as temporary:
        (table.to_parquet if out.suffix == ".parquet" else table.to_csv)(temporary, index=False)


def explain(results: ResultsPath, run: Run = None) -> None:
    """Say whether each correction comes from the data or the prior."""
    from ..analysis.stored_runs import StoredRuns
    from .summary import describe_explanation

    print(describe_explanation(StoredRuns(results).about(run), api.explain(results, run=run)))


def sobol(results: ResultsPath) -> None:
    """Say which parameters matter, to which output, and where."""
    from ..analysis.narrative import of_sobol
    from ..store.folder import Folder

    print(*of_sobol(api.sobol(results)), f"Table: {Folder(results).sobol_path}", sep="\n")


def report(
    results: ResultsPath,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: DIR/report.html.")
    ] = None,
    run: Run = None,
) -> None:
    """Write the findings, figures and runs as one HTML file."""
    print(f"Report: {api.report(results, out, run=run)}")


def export(
    results: ResultsPath,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: DIR/draws.nc.")] = None,
    run: Run = None,
) -> None:
    """Write a run's draws as a netCDF file for ArviZ."""
    from ..store.files import replacing
    from ..store.folder import Folder

    path = out or Folder(results).export_path
    if path.suffix != ".nc":
        raise InputError(f"--out must end in .nc, and {path.name} does not")
    draws = api.to_arviz(results, run=run)
    with replacing(path) as temporary:
        draws.to_netcdf(temporary, engine="h5netcdf")
    print(f"Draws: {path}")
