"""`check`: what a study holds, and what it will cost."""

import time
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..search.grid import grid_runs
from ..store.folder import TrainedEmulator
from ..study.study import Study, StudyLike, as_study
from .calibrator import Calibrator
from .findings import emulator_error, emulator_notes
from .models import train_emulator

_PILOT_DRAWS = 1000


@dataclass(frozen=True)
class Check:
    description: list[str]  # of what was read
    warnings: list[str]
    runs: int  # in the grid, or 1 if there is none
    seconds_per_run: float  # of CPU time, judged from one short run

    @property
    def cpu_hours(self) -> float:
        return self.runs * self.seconds_per_run / 3600


def check(study: StudyLike) -> Check:
    """Read a study, train its emulator and time one short run. Nothing is written."""
    study = as_study(study)
    problem = study.problem
    runs = grid_runs(study) if study.file.sweep.grid else [study.settings()]
    emulator = train_emulator(problem)
    description = _describe(study)
    if emulator:
        description.append(f"Emulator's leave-one-out error: {emulator_error(problem, emulator)}")
    return Check(
        description,
        [*problem.notes, *emulator_notes(problem, emulator)],
        len(runs),
        seconds_per_run(study, emulator),
    )


def seconds_per_run(study: Study, emulator: TrainedEmulator | None) -> float:
    """The CPU time of a run at [prior], projected from a short one."""
    emulator, settings = emulator or train_emulator(study.problem), study.settings()
    calibrator = Calibrator(study.problem, emulator.kernel if emulator else None)
    short = replace(settings, max_draws=min(settings.max_draws, _PILOT_DRAWS))
    with threadpool_limits(1):
        started = time.process_time()
        try:
            chains = calibrator.sample(calibrator.model(short), short)
        except Exception as error:
            raise InputError(f"a trial run raised {type(error).__name__}: {error}") from error
        spent = time.process_time() - started
    longer = min(settings.min_ess / max(chains.ess_min, 1), settings.max_draws / chains.steps)
    return spent + chains.sampling_seconds * max(0, longer - 1)


def _describe(study: Study) -> list[str]:
    problem, observed = study.problem, study.problem.observations
    inputs, parameters = problem.inputs, problem.parameters
    noise = "estimated" if observed.noise_sd is None else "known"
    return [
        f"Study: {study.name}",
        f"Observations: {len(observed.y)} of {problem.output} at "
        f"{len(np.unique(observed.x, axis=0))} distinct inputs, noise {noise}",
        f"Simulations: {len(problem.simulations.y)}"
        if problem.simulations
        else f"Simulator: {problem.function}",
        *(
            f"Input {name}: {low:.4g} to {high:.4g}"
            for name, low, high in zip(inputs.names, inputs.low, inputs.high, strict=True)
        ),
        *(
            f"Parameter {name}: {low:.4g} to {high:.4g}, best {best:.4g}"
            for name, low, high, best in zip(
                parameters.names, parameters.low, parameters.high, study.best, strict=True
            )
        ),
        f"Output scale: {problem.output_scale:.4g}",
        f"Truth: {'given' if problem.truth else 'none, so runs have no loss'}",
    ]
