"""`check`: what a study holds, and what it will cost."""

import logging
import time
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..analysis.assumptions import assumption_lines, range_notes_on_best, surprise_note
from ..analysis.emulation import emulator_lines, emulator_notes
from ..driver.ahead import notes_ahead
from ..driver.delays import fit_notes, training_notes
from ..driver.driver import Out, study_for
from ..driver.forecast import Forecast, fit_forecast, training_seconds
from ..errors import InputError
from ..scoring.folds import split
from ..scoring.subset import spread_subset
from ..scoring.surprise import surprises
from ..search.blocks import relative_cost
from ..search.design import Region
from ..search.variants import variant
from ..store.folder import TrainedEmulator
from ..study.study import Study, StudyLike, as_study
from ..tasks.context import Context
from ..tasks.models import train_emulators
from .run import RUNS
from .simulate import checked_deck

_PILOT_DRAWS = 1000
_ANCHORED = 2  # the cost of a pool for a nonlinear simulator, over that for a linear one
_LONGEST_TRIAL_S = 20  # by the forecast, which stands in for a trial that would take longer
_JUDGED = 100  # points, at which the observations are set against the prior
_PRIOR_DRAWS, _LEAST_DRAWS = 600, 120  # the fewer for a slow function
_SLOW_S = 300  # of a fit's calls of the simulator, from which a function is slow
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Check:
    """What a study holds and what it will cost, as `check` returns it.

    Attributes:
        description: Lines that say what was read.
        warnings: What looks wrong in the data, the priors or the emulator, and what will be slow.
        runs: How many are in the grid, or else the Optuna study's trials, or else 1. It is 0
            while a program has made no simulations.
        seconds_per_run: Of CPU time, judged from one short run, or for a long one from its sizes.
            `cpu_hours` is for them all.

    Example:
        >>> print(ibfu_sweep.check("drop").description[0])
        Study: drop
    """

    description: list[str]
    warnings: list[str]
    runs: int
    seconds_per_run: float

    @property
    def cpu_hours(self) -> float:
        return self.runs * self.seconds_per_run / 3600


def check(study: StudyLike, out: Out = None) -> Check:
    """Read a study, train its emulator and time one short run. Nothing is written.

    Args:
        study: A study file or its folder, a mapping with the same keys, or a `Study`.
        out: The results folder, if it holds the simulations. By default results/<its name>.

    Returns:
        What was read, any warnings, and the cost.

    Example:
        >>> found = ibfu_sweep.check("drop")
        >>> found.runs, found.warnings
        (81, [])
    """
    given = as_study(study)
    study = study_for(given, out, required=False) if given.file.program or out else given
    problem = study.problem
    notes = [*problem.notes, *range_notes_on_best(problem, study.best)]
    if study.file.program:
        notes += checked_deck(given, 1, 1).notes(Region.of(given).columns)
    if not problem.runs and not problem.function:
        return Check(_describe(study), [*notes, *Region.of(study).notes()], 0, 0)
    command = "optimize" if "optimize" in study.file.model_fields_set else "fit"
    runs, fits = workload(command, study)
    if study.file.sweep.grid:
        command, (runs, fits) = "sweep", workload("sweep", study)
    for note in training_notes(problem, training_seconds(problem)):
        _log.warning(note)  # now, since the result comes only after it
    emulators, settings = train_emulators(problem), study.settings()
    context = Context(problem, emulators)
    forecast = fit_forecast(problem, settings, context.simulator)
    notes += notes_ahead(problem, settings, context.simulator)
    seconds = fits * _seconds(command, study, context, forecast)
    notes += emulator_notes(problem, emulators) + prior_notes(study, context, forecast)
    return Check(
        _describe(study) + emulator_lines(problem, emulators),
        notes + fit_notes(problem, settings, forecast, study.file.sampler.timeout_s),
        runs,
        seconds,
    )


def prior_notes(study: Study, context: Context, forecast: Forecast) -> list[str]:
    """Of outputs whose observations lie outside what [prior] and the stated priors predict."""
    problem, settings = study.problem, study.settings()
    slow = forecast.simulator * min(1, _JUDGED / problem.count_points()) > _SLOW_S
    some, rng = spread_subset(problem, _JUDGED // (5 if slow else 1)), np.random.default_rng(0)
    try:
        with threadpool_limits(1):
            model = context.model(some, settings)
            found = surprises(model, rng, _LEAST_DRAWS if slow else _PRIOR_DRAWS)
    except Exception as error:  # the prior reaches further than a fit may ever go
        return [f"Drawing from the prior raised {type(error).__name__}: {error}"]
    return [surprise_note(problem, settings, each) for each in found]


def workload(command: str, study: Study) -> tuple[int, int]:
    """How many runs a command asks for, and how many fits each takes with its folds."""
    if command == "optimize":
        from ..search.space import Space  # Optuna is slow to import

        count, first = study.file.optimize.trials, Space.of(study).settings({})
    else:
        runs = RUNS[command](study)
        count, first = len(runs), runs[0]
    seen = variant(study.problem, first, None)
    return count, 1 + (len(split(seen, first.cv, first.noise_along)) if first.cv else 0)


def seconds_per_run(command: str, study: Study, emulators: tuple[TrainedEmulator, ...]) -> float:
    """The CPU time of a fit at [prior], projected from a short one, less what pooling saves."""
    context = Context(study.problem, emulators or train_emulators(study.problem))
    forecast = fit_forecast(study.problem, study.settings(), context.simulator)
    return _seconds(command, study, context, forecast)


def _seconds(command: str, study: Study, context: Context, forecast: Forecast) -> float:
    settings = study.settings()
    share = relative_cost(study, RUNS[command](study)) if command == "sweep" else 1
    short = replace(settings, max_draws=min(settings.max_draws, _PILOT_DRAWS))
    # A short run saves only the sampling that a high min_ess adds.
    if forecast.seconds * min(1, _PILOT_DRAWS / settings.min_ess) > _LONGEST_TRIAL_S:
        return min(1, _ANCHORED * share) * forecast.seconds
    with threadpool_limits(1):
        started = time.process_time()
        try:
            _, chains = context.fit(study.problem, short)
        except Exception as error:
            raise InputError(f"a trial run raised {type(error).__name__}: {error}") from error
        spent = time.process_time() - started
    longer = min(settings.min_ess / max(chains.ess_min, 1), settings.max_draws / chains.steps)
    share = share if chains.moves == "screened" else min(1, _ANCHORED * share)
    return share * (spent + chains.sampling_seconds * max(0, longer - 1))


def _describe(study: Study) -> list[str]:
    problem, observed = study.problem, study.problem.observations
    inputs, parameters, lines = (
        problem.inputs,
        problem.parameters,
        [f"Study: {study.name}", *problem.reading],
    )
    for j, output in enumerate(problem.outputs):
        x = observed.x[observed.output == j]
        where = f" at {len(np.unique(x, axis=0))} distinct inputs" if inputs.names else ""
        noise = "known" if output.known_noise else "estimated"
        noise += " and correlated" * (observed.covariance is not None)
        lines.append(f"Observations: {len(x)} of {output.name}{where}, noise {noise}")
    for output, runs in zip(problem.outputs, problem.runs, strict=False):
        lines.append(f"Simulations: {len(runs.y)}" + f" of {output.name}" * problem.several)
        if runs.grid is not None and runs.axis is not None:
            lines[-1] += (
                f", each a curve of {len(runs.grid)} points along {inputs.names[runs.axis]}"
            )
    lines += [f"Simulator: {problem.function}"] * bool(problem.function)
    lines += [f"Program: {study.file.program.command}"] if study.file.program else []
    lines += ["Inputs: none"] * (not inputs.names)
    for i, name in enumerate(inputs.names):
        span = f"{inputs.shown(i, inputs.low[i])} to {inputs.shown(i, inputs.high[i])}"
        span += ", on a log scale" * (name in inputs.logged)
        levels = [
            f"{text} ({k})" if problem.function else text
            for k, text in enumerate(inputs.levels.get(name, ()))
        ]
        span = f"a category of {', '.join(levels)}" if levels else span
        lines.append(f"Input {problem.label(name).keyed(name)}: {span}")
    for name, *each in zip(
        parameters.names, parameters.low, parameters.high, study.best, strict=True
    ):
        shown = problem.label(name).keyed(name)
        lines.append("Parameter {}: {:.4g} to {:.4g}, best {:.4g}".format(shown, *each))
        lines[-1] += ", on a log scale" * (name in parameters.logged)
    lines += assumption_lines(problem, study.settings())
    scales = [f"{o.scale:.4g}" + f" for {o.name}" * problem.several for o in problem.outputs]
    truth = "given" if problem.truth else "none, so runs have no loss"
    if not problem.runs and not problem.function:
        return [*lines, "Simulations: none yet. Make them with `ibfu-sweep simulate`"]
    return [*lines, f"Output scale: {', '.join(scales)}", f"Truth: {truth}"]
