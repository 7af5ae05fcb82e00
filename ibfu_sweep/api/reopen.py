"""A stored run's model and draws, for the commands that ask more of it than the tables hold."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..analysis.findings import approximation, is_approximate
from ..analysis.stored_runs import StoredRuns
from ..engine.posterior import Posterior
from ..errors import InputError, StorageError
from ..store.cache import keep_draws
from ..study.assembly.probe import probe
from ..study.function import Function
from ..study.problem import Problem
from ..study.settings import Settings
from ..tasks.context import Context
from ..tasks.draws import pack, unpack

_log = logging.getLogger(__name__)


def reopen(
    stored: StoredRuns,
    run: pd.Series,
    simulator: Function | str | None,
    purpose: int,
    warn: bool = True,
) -> tuple[Problem, Posterior, np.random.Generator]:
    """The problem as the run saw it, its posterior, and its random stream for that `purpose`.

    A sweep keeps no draws, so its run is fitted again here, once.
    """
    folder, problem, name = stored.folder, with_function(stored.problem, simulator), run["run_id"]
    if warn and not run["converged"]:
        _log.warning(f"Run {name} did not converge. Do not rely on this.")
    if warn and is_approximate(run):
        _log.warning(f"Run {name} is approximate: {approximation(run['approximate'])}")
    context, settings = Context(problem, folder.emulators()), Settings.from_columns(run, problem)
    seen, draws = context.seen(settings), folder.draws(name)
    if draws is None:
        posterior, chains = context.fit(seen, settings)
        draws = pack(posterior, chains.ess_min)
        if run["converged"] and not chains.converged:
            _log.warning(f"Fitted alone, run {name} did not converge. Do not rely on this.")
        else:
            with suppress(StorageError):
                keep_draws(folder, name, draws)
    return seen, unpack(context.model(seen, settings), draws), settings.random_stream(seen, purpose)


def with_function(problem: Problem, simulator: Function | str | None) -> Problem:
    if problem.runs:
        if simulator is not None:
            raise InputError("these results use an emulator, so they take no simulator")
        return problem
    function = problem.function if simulator is None else problem.bound(simulator)
    if function is None:
        raise InputError(
            "the simulator was a function given from Python, which a results folder cannot hold. "
            "Pass it again, as simulator=eta"
        )
    ranges = problem.inputs, problem.parameters, problem.bounds
    if probe(function, *ranges, len(problem.outputs))[1] != problem.behaviour:
        raise InputError(f"the simulator {function} has changed since these results were made")
    return replace(problem, function=function)
