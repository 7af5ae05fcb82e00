"""The commands that read a results folder."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import ibfu_sweep as api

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
    column: Annotated[
        float | None,
        typer.Option(metavar="MM", help="Draw single panels, for a journal's column so wide."),
    ] = None,
    run: Run = None,
) -> None:
    """Draw the figures into DIR/figures."""
    print("Figures:", *api.plot(results, format=file_format, column=column, run=run), sep="\n  ")


def explain(results: ResultsPath, run: Run = None) -> None:
    """Say whether each correction comes from the data or the prior."""
    from ..analysis.stored_runs import StoredRuns
    from .summary import describe_explanation

    print(describe_explanation(StoredRuns(results).about(run), api.explain(results, run=run)))


def sobol(results: ResultsPath) -> None:
    """Say which parameters matter, to which output, and where."""
    from ..analysis.narrative import of_sobol
    from ..store.folder import Folder

    table, folder = api.sobol(results), Folder(results)
    print(*of_sobol(folder.problem(), table), f"Table: {folder.sobol_path}", sep="\n")


def report(
    results: ResultsPath,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: DIR/report.html.")
    ] = None,
    run: Run = None,
) -> None:
    """Write the findings, figures and runs as one HTML file."""
    print(f"Report: {api.report(results, out, run=run)}")
