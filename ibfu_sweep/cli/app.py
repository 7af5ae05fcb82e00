"""The `ibfu-sweep` command. Heavy imports wait until a command needs them."""

import json
import logging
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import ibfu_sweep as api

from ..errors import ClusterError, InputError, StorageError
from . import running, slurm
from .options import ResultsPath, Run, Set, StudyPath, overrides

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ibfu-sweep {api.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate a computer model with IBFU, and explore its hyperpriors."""


@app.command()
def check(study: StudyPath, assignments: Set = None) -> None:
    """Show what a study holds, and estimate its cost."""
    found = api.check(api.load_study(study, overrides(assignments)))
    print(*found.description, sep="\n")
    print(
        f"Runs: {found.runs}, at about {found.seconds_per_run:.1f} CPU s each, "
        f"or {found.cpu_hours:.2g} CPU hours"
    )
    for warning in found.warnings:
        logging.getLogger(__name__).warning(warning)


for _name, _help in running.COMMANDS.items():
    app.command(_name, help=_help)(running.running(_name))
for _command in (slurm.submit, slurm.try_cluster, slurm.cancel):
    app.command()(_command)


@app.command()
def status(
    results: ResultsPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Count the runs done, failed and left, and list the jobs."""
    from .summary import describe_status

    found = api.status(results)
    print(json.dumps(asdict(found), indent=1) if as_json else describe_status(found))


@app.command()
def plot(
    results: ResultsPath,
    file_format: Annotated[str, typer.Option("--format", help="png, pdf or svg.")] = "png",
    run: Run = None,
) -> None:
    """Draw the figures into DIR/figures."""
    print("Figures:", *api.plot(results, format=file_format, run=run), sep="\n  ")


@app.command()
def predict(
    results: ResultsPath,
    at: Annotated[Path, typer.Option(metavar="FILE", help="A table of inputs.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .csv or .parquet file. Default: CSV, printed."),
    ] = None,
    run: Run = None,
) -> None:
    """Give the posterior of each field at new inputs."""
    from ..store.files import replacing

    if out and out.resolve() == at.resolve():
        raise InputError(f"--out would overwrite the inputs in {at}")
    table = api.predict(results, at, run=run)
    if out is None:
        table.to_csv(sys.stdout, index=False)
        return
    with replacing(out) as temporary:
        (table.to_parquet if out.suffix == ".parquet" else table.to_csv)(temporary, index=False)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since a progress bar takes standard error over.
        print(f"Warning: {record.getMessage()}", file=sys.stderr)


def main() -> None:
    logging.getLogger("ibfu_sweep").addHandler(_Warnings(logging.WARNING))
    try:
        app(prog_name="ibfu-sweep")
    except (InputError, ClusterError, StorageError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
