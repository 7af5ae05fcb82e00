"""The commands that plan and make runs of the user's simulator."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import ibfu_sweep as api

from .options import (
    AcceptChanges,
    Cluster,
    Out,
    RetryFailed,
    Rounds,
    SchedulerFile,
    Set,
    StudyPath,
    Workers,
    overrides,
)
from .running import chosen, finish, resumable


def design(
    study: StudyPath,
    runs: Annotated[int, typer.Option(metavar="N", help="How many runs to propose.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .csv or .parquet file. Default: CSV, printed."),
    ] = None,
    results: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR", help="A fit, whose posterior places the runs."),
    ] = None,
    assignments: Set = None,
) -> None:
    """Write a table of runs to make by hand."""
    from ..store.exports import csv_text
    from ..study.study import load_outline

    loaded = load_outline(study, overrides(assignments))
    table = api.design(loaded, runs, out, results=results)
    if out is None:
        print(csv_text(table), end="")
        return
    problem = loaded.problem
    wanted = ", ".join([*problem.inputs.curves, *(each.name for each in problem.outputs)])
    rows = ", with a row for each point of a curve" * bool(problem.inputs.curves)
    print(f"{len(table)} runs are in {out}.")
    print(f"Make them, add their {wanted}{rows}, and put them in problem.simulations.")


def simulate(
    study: StudyPath,
    runs: Annotated[int, typer.Option(metavar="N", help="The total, with those made before.")],
    rounds: Rounds = 1,
    out: Out = None,
    workers: Workers = None,
    cluster: Cluster = None,
    scheduler_file: SchedulerFile = None,
    assignments: Set = None,
    retry_failed: RetryFailed = False,
    accept_changes: AcceptChanges = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the first run's files. Run nothing.")
    ] = False,
    report: Annotated[
        bool, typer.Option("--report", help="At the end, fit, and write the figures and report.")
    ] = False,
) -> None:
    """Run the study's [program] over a design. Run it again to resume."""
    loaded = api.load_study(study, overrides(assignments))
    with resumable(loaded, out, cluster), chosen(cluster, scheduler_file) as where:
        made = api.simulate(
            loaded,
            runs,
            out,
            rounds=rounds,
            workers=workers,
            cluster=where,
            retry_failed=retry_failed,
            accept_changes=accept_changes,
            dry_run=dry_run,
        )
        print(*made.description, sep="\n", flush=True)
        if dry_run:
            return
        if report:
            finish(api.fit(loaded, out, workers=1), report)
        else:
            print(f"Next: {shlex.join(['ibfu-sweep', 'fit', str(study), '--out', made.out])}")
    raise typer.Exit(0 if made.complete else 1)
