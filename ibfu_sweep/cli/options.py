"""Arguments that several commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
ResultsPath = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The results folder. Default: results/NAME.")
]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Runs at once. Default: one for each core.")
]
PROFILE_HELP = "A cluster's profile: a TOML file, or the name of one."
Cluster = Annotated[str | None, typer.Option(metavar="PROFILE", help=PROFILE_HELP)]
SchedulerFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Use the running Dask cluster whose scheduler wrote this."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key with a TOML value."),
]
RetryFailed = Annotated[bool, typer.Option("--retry-failed", help="Try failed runs again.")]
Rounds = Annotated[
    int, typer.Option(metavar="R", help="Rounds in all. A fit places each after the first.")
]
AcceptChanges = Annotated[
    bool, typer.Option("--accept-changes", help="Keep the runs of a deck that has since changed.")
]
Report = Annotated[
    bool, typer.Option("--report", help="At the end, draw the figures and write the report.")
]
Run = Annotated[
    str | None,
    typer.Option(metavar="ID", help="A run's id, or its start. Default: the recommended run."),
]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    parsed = {}
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: expected section.key=value")
        try:
            parsed[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError as error:
            if text.lstrip().startswith(("[", "{")):
                raise InputError(f"--set {assignment}: the value is not TOML ({error})") from None
            parsed[key.strip()] = text  # the shell has taken a string's quotes away
    return parsed
