"""The commands that run calibrations here."""

import os
import signal
import sys
from collections.abc import Callable
from functools import partial

import typer

import ibfu_sweep as api

from ..errors import Interrupted
from .options import Cluster, Out, Report, RetryFailed, Set, StudyPath, Workers, overrides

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
        assignments: Set = None,
        retry_failed: RetryFailed = False,
        report: Report = False,
    ) -> None:
        from ..analysis.results import stored_runs
        from ..driver.driver import results_folder
        from ..driver.signals import handling_signals
        from .summary import describe_results

        run, loaded = getattr(api, name), api.load_study(study, overrides(assignments))
        try:
            results = run(loaded, out, workers=workers, cluster=cluster, retry_failed=retry_failed)
            print(describe_results(stored_runs(results)), flush=True)
            if report and (results.runs["status"] == "ok").any():
                with handling_signals():
                    print(f"Figures: {api.plot(results)[0].parent}", flush=True)
                    print(f"Report: {api.report(results)}")
        except Interrupted as stop:
            if stop.signal == signal.SIGUSR1 and "SLURM_JOB_ID" in os.environ:
                from ..api.submit import continue_later  # which imports Dask

                _say("The walltime is near. Finished runs are kept.")
                _say(continue_later(results_folder(loaded, out), cluster))
            else:
                _say("Interrupted. Finished runs are kept: the same command resumes.")
            raise typer.Exit(130) from None
        raise typer.Exit(0 if results.complete else 1)

    return command
