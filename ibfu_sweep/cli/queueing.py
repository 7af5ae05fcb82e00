"""The commands for a cluster with a batch scheduler."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

import ibfu_sweep as api

from .options import (
    PROFILE_HELP,
    AcceptChanges,
    Out,
    Report,
    ResultsPath,
    RetryFailed,
    Rounds,
    Set,
    StudyPath,
    Workers,
    overrides,
)


def submit(
    command: Annotated[
        str, typer.Argument(metavar="COMMAND", help="fit, sweep, cv, optimize or simulate.")
    ],
    study: StudyPath,
    cluster: Annotated[str, typer.Option(metavar="PROFILE", help=PROFILE_HELP)],
    out: Out = None,
    workers: Workers = None,
    assignments: Set = None,
    retry_failed: RetryFailed = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the scripts and the cost. Queue nothing.")
    ] = False,
    report: Report = False,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="For simulate: the total of runs.")
    ] = None,
    rounds: Rounds = 1,
    accept_changes: AcceptChanges = False,
) -> None:
    """Queue a command as a batch job, and print the job's id."""
    sent = api.submit(
        command,
        api.load_study(study, overrides(assignments)),
        out,
        cluster=cluster,
        workers=workers,
        retry_failed=retry_failed,
        dry_run=dry_run,
        report=report,
        runs=runs,
        rounds=rounds,
        accept_changes=accept_changes,
    )
    if dry_run:
        print(f"==> The driver's job\n{sent.driver_script}\n==> Each worker\n{sent.worker_script}")
        cost = "" if sent.cpu_hours is None else f", or about {sent.cpu_hours:.2g} CPU hours"
        print(f"Runs to do: {sent.runs}{cost}")
        return
    print(sent.job_id)
    print(
        f"Queued {sent.runs} runs. You may log out. The log is {sent.log}\n"
        f"To follow them: ibfu-sweep status {shlex.quote(sent.out)}",
        file=sys.stderr,
    )


def cancel(results: ResultsPath) -> None:
    """Stop a folder's driver and its jobs. Finished runs are kept."""
    stopped = api.cancel(results)
    print(f"Stopped {', '.join(stopped)}." if stopped else "Nothing was running.")


def try_cluster(
    cluster: Annotated[str, typer.Argument(metavar="PROFILE", help=PROFILE_HELP)],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A folder where results will go.")
    ] = Path("results"),
    here: Annotated[
        bool, typer.Option("--here", help="Keep the driver here, as `sweep --cluster` would.")
    ] = False,
) -> None:
    """Test a cluster profile with tiny jobs, by the path that `submit` takes."""
    print("Waiting for a few tiny jobs. Ctrl-C cancels them.", file=sys.stderr)
    print(*api.try_cluster(cluster, out, here=here), sep="\n")
