"""The commands that run calibrations here."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import typer

import ibfu_sweep as api

from ..batch import JOB_ID
from ..errors import InputError, Interrupted
from .options import (
    Cluster,
    Out,
    Report,
    RetryFailed,
    SchedulerFile,
    Set,
    StudyPath,
    Workers,
    overrides,
)

COMMANDS = {
    "fit": "Calibrate once, at [prior].",
    "sweep": "Calibrate at every point of [sweep.grid]. Run it again to resume.",
    "cv": "Cross-validate at [prior].",
    "optimize": "Search for the best hyperprior with Optuna. Run it again to resume.",
}
_say = partial(print, file=sys.stderr, flush=True)


def running(name: str) -> Callable[..., None]:
    """One of `COMMANDS`, which all take the same options."""

    def command(
        study: StudyPath,
        out: Out = None,
        workers: Workers = None,
        cluster: Cluster = None,
        scheduler_file: SchedulerFile = None,
        assignments: Set = None,
        retry_failed: RetryFailed = False,
        report: Report = False,
    ) -> None:
        run, loaded = getattr(api, name), api.load_study(study, overrides(assignments))
        with resumable(loaded, out, cluster):
            with chosen(cluster, scheduler_file) as where:
                results = run(
                    loaded, out, workers=workers, cluster=where, retry_failed=retry_failed
                )
            finish(results, report)
        raise typer.Exit(0 if results.complete else 1)

    return command


def chosen(profile: str | None, scheduler_file: Path | None) -> AbstractContextManager[Any]:
    """What to give as `cluster`."""
    if scheduler_file is None:
        return nullcontext(profile)
    if profile is not None:
        raise InputError("give --cluster or --scheduler-file, not both")
    from ..cluster.borrowed import joined  # Dask is slow to import

    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we say what has gone wrong
    return joined(scheduler_file)


def finish(results: "api.Results", report: bool) -> None:
    from ..analysis.results import stored_runs
    from ..driver.signals import handling_signals
    from .summary import describe_results

    print(describe_results(stored_runs(results), report), flush=True)
    if report and (results.runs["status"] == "ok").any():
        with handling_signals():
            print(f"Report: {api.report(results)}", flush=True)
            print(f"Figures: {api.plot(results)[0].parent}")


@contextmanager
def resumable(study: "api.Study", out: Path | None, cluster: str | None) -> Iterator[None]:
    """After a signal, say how to go on. A job that is near its walltime queues itself again."""
    try:
        yield
    except Interrupted as stop:
        if stop.signal == signal.SIGUSR1 and {"SLURM_JOB_ID", JOB_ID} & os.environ.keys():
            from ..api.submit import continue_later  # which imports Dask
            from ..driver.driver import results_folder

            _say("The walltime is near. Finished runs are kept.")
            _say(continue_later(results_folder(study, out), cluster))
        else:
            _say("Interrupted. Finished runs are kept: the same command resumes.")
        raise typer.Exit(130) from None
