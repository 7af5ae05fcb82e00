"""`fit`, `cv` and `sweep`: the commands whose runs are known beforehand."""

import logging
from collections.abc import Callable
from dataclasses import replace

from ..analysis.results import Results
from ..cluster.slurm.profile import ProfileLike
from ..driver.driver import Options, Out, driving
from ..scoring.folds import split
from ..search.blocks import blocks, obstacle
from ..search.fixed import Listed
from ..search.grid import grid_runs
from ..store.folder import Plan
from ..study.schema import CvSection
from ..study.settings import Settings
from ..study.study import Study, StudyLike, as_study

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
    return _run("fit", as_study(study), Options(out, workers, cluster, retry_failed, progress))


def cv(
    study: StudyLike,
    out: Out = None,
    *,
    workers: int | None = None,
    cluster: ProfileLike | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Cross-validate at the study's [prior], by its [cv]. The arguments are those of `sweep`."""
    return _run("cv", as_study(study), Options(out, workers, cluster, retry_failed, progress))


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
    If the study has a [cv], each point is cross-validated too.
    A run that fails is recorded and does not raise.
    """
    return _run("sweep", as_study(study), Options(out, workers, cluster, retry_failed, progress))


def _validated(study: Study, runs: list[Settings], scheme: CvSection | None) -> list[Settings]:
    if scheme is None:
        return runs
    split(study.problem, scheme)
    return [replace(settings, cv=scheme) for settings in runs]


RUNS: dict[str, Callable[[Study], list[Settings]]] = {
    "fit": lambda study: [study.settings()],
    "cv": lambda study: _validated(study, [study.settings()], study.file.cv or CvSection()),
    "sweep": lambda study: _validated(study, grid_runs(study), study.file.cv),
}


def _run(command: str, study: Study, options: Options) -> Results:
    runs = {settings.run_id(study.problem): settings for settings in RUNS[command](study)}
    with driving(command, study, options) as driver:
        driver.writer.plan(Plan(command, list(runs), study.settings().columns(study.problem)))
        search = Listed(runs, driver.settled)
        pools = blocks(study, runs.values(), search.missing()) if command == "sweep" else []
        if (
            command == "sweep"
            and study.file.sweep.strategy == "pooled"
            and (why := obstacle(study))
        ):
            _log.warning(f"The sweep cannot be pooled, as {why}. Each run is fitted directly.")
        driver.run(search, command, blocks=pools)
    return driver.results()
