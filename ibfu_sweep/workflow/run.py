"""`fit` and `sweep`."""

import logging
import os
import signal
from collections.abc import Callable
from pathlib import Path

from ..cluster import pool
from ..cluster.slurm.profile import ProfileLike
from ..errors import Interrupted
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
from .placement import clear_orphans, launcher_for
from .progress import Progress
from .results import Results
from .signals import handling_signals

Out = str | os.PathLike[str] | None
COMMANDS: dict[str, Callable[[Study], list[Settings]]] = {
    "fit": lambda study: [study.settings()],
    "sweep": grid_runs,
}
_log = logging.getLogger(__name__)


def fit(
    study: StudyLike,
    out: Out = None,
    *,
    workers: int | None = None,
    cluster: ProfileLike | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Calibrate once, at the study's [prior]. The arguments are those of `sweep`."""
    return _run("fit", as_study(study), out, workers, cluster, retry_failed, progress)


def sweep(
    study: StudyLike,
    out: Out = None,
    *,
    workers: int | None = None,
    cluster: ProfileLike | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Calibrate at each point of the study's [sweep.grid] that `out` does not hold yet.

    `study` is a path, a mapping or a `Study`. `out` defaults to results/<study name>, and
    `workers` to one for each core. `cluster` is a SLURM profile's name, path or keys.
    A run that fails is recorded and does not raise.
    """
    return _run("sweep", as_study(study), out, workers, cluster, retry_failed, progress)


def results_folder(study: Study, out: Out) -> Folder:
    return Folder(Path("results") / study.name if out is None else out)


def _run(
    command: str,
    study: Study,
    out: Out,
    workers: int | None,
    cluster: ProfileLike | None,
    retry_failed: bool,
    shown: bool,
) -> Results:
    problem, folder, progress = study.problem, results_folder(study, out), Progress(command, shown)
    by_id = {settings.run_id(problem): settings for settings in COMMANDS[command](study)}
    launcher = launcher_for(folder, workers, cluster)

    with handling_signals() as signals, open_writer(folder, study, command) as writer:
        clear_orphans(folder)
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
