"""A stored run's model and draws, for the commands that ask more of it than the tables hold."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..analysis.results import Results
from ..errors import InputError, StorageError
from ..study.assemble import probe
from ..study.function import Function, UserFunction
from ..study.problem import Problem
from ..study.settings import Settings
from ..tasks.context import Calibrator
from ..tasks.draws import Restored, pack, unpack

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reopened:
    problem: Problem  # as the run saw it
    settings: Settings
    draws: Restored

    def random_stream(self, purpose: int) -> np.random.Generator:
        return self.settings.random_stream(self.problem, purpose)


def reopen(results: Results, run: pd.Series, simulator: Function | str | None) -> Reopened:
    """A sweep keeps no draws, so its run is fitted again here, once."""
    folder, problem = results._folder, _with_function(results._problem, simulator)
    if not run["converged"]:
        _log.warning(f"Run {run['run_id']} did not converge. Do not rely on this.")
    emulator, settings = folder.emulator(), Settings.from_columns(run, problem)
    calibrator = Calibrator(problem, emulator.kernel if emulator else None)
    seen, stored = calibrator.seen(settings), folder.draws(run["run_id"])
    if stored is None:
        fitted = calibrator.sample(seen, settings)
        stored = pack(fitted)
        if run["converged"] and not fitted.chains.converged:
            _log.warning(
                f"Fitted alone, run {run['run_id']} did not converge. Do not rely on this."
            )
        else:
            with suppress(StorageError):
                folder.keep_draws(run["run_id"], stored)
    return Reopened(seen, settings, unpack(calibrator.model(seen, settings), stored))


def _with_function(problem: Problem, simulator: Function | str | None) -> Problem:
    if problem.simulations:
        if simulator is not None:
            raise InputError("these results use an emulator, so they take no simulator")
        return problem
    function = problem.function if simulator is None else UserFunction(simulator)
    if function is None:
        raise InputError(
            "the simulator was a function given from Python, which a results folder cannot hold. "
            "Pass it again, as simulator=eta"
        )
    if probe(function, problem.inputs, problem.parameters, problem.bounds)[1] != problem.behaviour:
        raise InputError(f"the simulator {function} has changed since these results were made")
    return replace(problem, function=function)
