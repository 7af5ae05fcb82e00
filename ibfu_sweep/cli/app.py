"""The `ibfu-sweep` command. Heavy imports wait until a command needs them."""

import logging
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

import ibfu_sweep as api

from ..errors import ClusterError, InputError, StorageError
from ..study.first_call import rehearsals
from . import queueing, reading, running, simulating, using
from .options import Out, Set, StudyPath, overrides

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


def _names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def _estimate(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip() or value, float(value if name.strip() else "")
    except ValueError:
        raise InputError(f"--best {text}: expected a name and a number, as in rate=11") from None


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write study.toml.")],
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="study1, study2, drop, spring, steel, bars or brass."),
    ] = None,
    observations: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Your measurements. Repeat it, or give a folder, for a file a curve.",
        ),
    ] = None,
    simulations: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Your simulator's runs. Repeat it to join files."),
    ] = None,
    curves: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Simulated curves: a column a run, or a folder of files."
        ),
    ] = None,
    inputs: Annotated[
        str | None, typer.Option(metavar="A,B", help="The inputs' columns. '' means none.")
    ] = None,
    outputs: Annotated[
        str | None, typer.Option(metavar="A,B", help="The outputs' columns.")
    ] = None,
    specimen: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="What labels specimens. '' means none.")
    ] = None,
    censored: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="What marks run-outs, as in failed=0.")
    ] = None,
    best: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A parameter's best estimate. Repeat it."),
    ] = None,
) -> None:
    """Write a commented study, from your files or from an example."""
    started = api.init(
        folder,
        example=example,
        observations=observations or None,
        simulations=simulations,
        curves=curves,
        inputs=_names(inputs),
        outputs=_names(outputs),
        specimen=specimen,
        censored=censored,
        best=dict(map(_estimate, best or [])),
    )
    print(*started.description, sep="\n")
    print(f"Next: ibfu-sweep check {shlex.quote(str(started.path))}")


@app.command()
def check(study: StudyPath, assignments: Set = None, out: Out = None) -> None:
    """Show what a study holds, and estimate its cost."""
    from ..driver.progress import duration

    found = api.check(api.load_study(study, overrides(assignments)), out)
    print(*found.description, sep="\n")
    if found.runs:
        each = found.seconds_per_run
        print(
            f"Runs: {found.runs}, at about {each:.{2 if each < 10 else 0}f} CPU s each, "
            f"or {found.cpu_hours:.2g} CPU hours ({duration(3600 * found.cpu_hours)} on one core)"
        )
    for warning in found.warnings:
        logging.getLogger(__name__).warning(warning)


for _name, _help in running.COMMANDS.items():
    app.command(_name, help=_help)(running.running(_name))
for _command in (
    simulating.design,
    simulating.simulate,
    queueing.submit,
    queueing.try_cluster,
    queueing.cancel,
):
    app.command()(_command)


for _reader in (reading.status, reading.plot, reading.explain, reading.sobol, reading.report):
    app.command()(_reader)
for _use in (using.predict, using.draws, using.summary, using.compare, using.propose, using.export):
    app.command()(_use)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since a progress bar takes standard error over.
        print(f"Warning: {record.getMessage()}", file=sys.stderr)


def main() -> None:
    logging.getLogger("ibfu_sweep").addHandler(_Warnings(logging.WARNING))
    rehearsals.wanted = True
    try:
        app(prog_name="ibfu-sweep")
    except (InputError, ClusterError, StorageError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
