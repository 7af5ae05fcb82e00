"""`fit` and `sweep`."""

import logging
import os
import signal
from pathlib import Path

from ..cluster import pool
from ..cluster.processes import LocalLauncher, available_cores
from ..errors import InputError, Interrupted
from ..search.grid import grid_runs
from ..store.files import writing
from ..store.folder import Folder, Plan
from ..store.lock import cancel_requested
from ..store.writer import open_writer
from ..study.settings import Settings
from ..study.study import Study, StudyLike, as_study
from .calibrator import Calibrator
from .campaign import Campaign
from .findings import emulator_notes
from .models import train_emulator
from .progress import Progress
from .results import Results
from .signals import handling_signals

Out = str | os.PathLike[str] | None
_log = logging.getLogger(__name__)


def fit(
    study: StudyLike,
    out: Out = None,
    *,
    workers: int | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Calibrate once, at the study's [prior]. The arguments are those of `sweep`."""
    study = as_study(study)
    return _run("fit", study, [study.settings()], out, workers, retry_failed, progress)


def sweep(
    study: StudyLike,
    out: Out = None,
    *,
    workers: int | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Calibrate at each point of the study's [sweep.grid] that `out` does not hold yet.

    `study` is a path, a mapping or a `Study`. `out` defaults to results/<study name>, and
    `workers` to one for each core. A run that fails is recorded and does not raise.
    """
    study = as_study(study)
    return _run("sweep", study, grid_runs(study), out, workers, retry_failed, progress)


def results_folder(study: Study, out: Out) -> Folder:
    return Folder(Path("results") / study.name if out is None else out)


def _run(
    command: str,
    study: Study,
    runs: list[Settings],
    out: Out,
    workers: int | None,
    retry_failed: bool,
    shown: bool,
) -> Results:
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    problem, folder, progress = study.problem, results_folder(study, out), Progress(command, shown)
    by_id = {settings.run_id(problem): settings for settings in runs}

    with handling_signals() as signals, open_writer(folder, study, command) as writer:
        writer.plan(Plan(command, list(by_id), study.settings().columns(problem)))
        emulator = folder.emulator()
        if problem.simulations and not emulator:
            progress.say(f"Training the emulator on {len(problem.simulations.y)} simulations")
            emulator = train_emulator(problem)
            assert emulator
            writer.keep_emulator(emulator)
        early = [*problem.notes, *emulator_notes(problem, emulator)]
        for note in early:
            _log.warning(note)
        campaign = Campaign(problem, writer, by_id, retry_failed)
        launcher = LocalLauncher(workers or available_cores(), folder.logs)

        def tick(cores: int) -> None:
            signals.check()
            if cancel_requested(folder):
                raise Interrupted(signal.SIGINT)
            progress.update(campaign.counts(), cores)

        signals.defer()
        calibrator = Calibrator(problem, emulator.kernel if emulator else None)
        with progress.showing(), writing(folder.path):
            pool.run(campaign, calibrator, launcher, study.file.sampler.timeout_s, tick)

    results = Results(folder.path, problem)
    for warning in results.warnings:
        if warning not in early:
            _log.warning(warning)
    return results
