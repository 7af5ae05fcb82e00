"""The commands that run calibrations here."""

import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

import ibfu_sweep as api

from ..errors import Interrupted
from .options import Cluster, Out, RetryFailed, Set, StudyPath, Workers, overrides

COMMANDS = {
    "fit": "Calibrate once, at [prior].",
    "sweep": "Calibrate at every point of [sweep.grid]. Run it again to resume.",
    "cv": "Cross-validate at [prior].",
    "optimize": "Search for the best hyperprior with Optuna. Run it again to resume.",
}


def running(name: str) -> Callable[..., None]:
    """One of `COMMANDS`, which all take the same options."""

    def command(
        study: StudyPath,
        out: Out = None,
        workers: Workers = None,
        cluster: Cluster = None,
        assignments: Set = None,
        retry_failed: RetryFailed = False,
    ) -> None:
        options = {"workers": workers, "cluster": cluster, "retry_failed": retry_failed}
        _drive(name, study, assignments, out, **options)

    return command


def _drive(
    command: str, path: Path, assignments: list[str] | None, out: Path | None, **options: Any
) -> None:
    from ..api.submit import continue_later
    from ..driver.driver import results_folder
    from .summary import describe_results

    study = api.load_study(path, overrides(assignments))
    try:
        results = getattr(api, command)(study, out, **options)
    except Interrupted as stop:
        if stop.signal == signal.SIGUSR1 and "SLURM_JOB_ID" in os.environ:
            print("The walltime is near. Finished runs are kept.", file=sys.stderr, flush=True)
            print(continue_later(results_folder(study, out)), file=sys.stderr)
        else:
            print("Interrupted. Finished runs are kept: the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    print(describe_results(results))
    raise typer.Exit(0 if results.complete else 1)
