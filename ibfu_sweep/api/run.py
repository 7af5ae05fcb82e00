"""`fit`, `cv` and `sweep`: the commands whose runs are known beforehand."""

import logging
from collections.abc import Callable
from dataclasses import replace

from ..analysis.results import Results
from ..cluster.profile import ClusterLike
from ..driver.driver import Options, Out, driving, study_for
from ..scoring.folds import split
from ..search.blocks import blocks, obstacle
from ..search.fixed import FixedSearch
from ..search.grid import grid_runs
from ..store.files import remove, write_text
from ..store.folder import Folder, Plan
from ..study.schema import CvSection
from ..study.settings import Settings
from ..study.study import Study, StudyLike
from .best_study import as_study_file

_log = logging.getLogger(__name__)


def fit(
    study: StudyLike,
    out: Out = None,
    *,
    workers: int | None = None,
    cluster: ClusterLike | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Calibrate once, at the study's [prior].

    Args:
        study: A study file or its folder, a mapping with the same keys, or a `Study`.
        out: The results folder. By default results/<the study's name>.
        workers: How many runs to do at once. By default one for each core.
        cluster: A profile's name, path or keys, or a Dask client or cluster, which stays open.
        retry_failed: Whether to try again the runs that `out` holds as failed.
        progress: Whether to show progress on standard error.

    Returns:
        The folder's tables. A run that fails is recorded there, and does not raise.

    Example:
        >>> results = ibfu_sweep.fit("drop", progress=False)
        >>> g = results.fields.query("field == 'g'")
        >>> bool(g["mean"].between(6, 14).all())
        True
    """
    return _run(
        "fit", study_for(study, out), Options(out, workers, cluster, retry_failed, progress)
    )


def cv(
    study: StudyLike,
    out: Out = None,
    *,
    workers: int | None = None,
    cluster: ClusterLike | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Cross-validate at the study's [prior], by its [cv] or else with five folds.

    Args:
        study: A study file or its folder, a mapping with the same keys, or a `Study`.
        out: The results folder. By default results/<the study's name>.
        workers: How many runs to do at once. By default one for each core.
        cluster: A profile's name, path or keys, or a Dask client or cluster, which stays open.
        retry_failed: Whether to try again the runs that `out` holds as failed.
        progress: Whether to show progress on standard error.

    Returns:
        The folder's tables, with the `cv_` scores in `runs` and each prediction in `folds`.

    Example:
        >>> study = ibfu_sweep.load_study("drop", {"cv.folds": 3})
        >>> ibfu_sweep.cv(study, progress=False).folds["fold"].nunique()
        3
    """
    return _run("cv", study_for(study, out), Options(out, workers, cluster, retry_failed, progress))


def sweep(
    study: StudyLike,
    out: Out = None,
    *,
    workers: int | None = None,
    cluster: ClusterLike | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Calibrate at each point of the study's [sweep.grid] that `out` does not hold yet.

    If the study has a [cv], each point is cross-validated too.

    Args:
        study: A study file or its folder, a mapping with the same keys, or a `Study`.
        out: The results folder. By default results/<the study's name>.
        workers: How many runs to do at once. By default one for each core.
        cluster: A profile's name, path or keys, or a Dask client or cluster, which stays open.
        retry_failed: Whether to try again the runs that `out` holds as failed.
        progress: Whether to show progress on standard error.

    Returns:
        The folder's tables. A run that fails is recorded there, and does not raise.

    Example:
        >>> study = ibfu_sweep.load_study("drop", {"sweep.grid": {"kappa_sigma": [0.02, 0.15]}})
        >>> ibfu_sweep.sweep(study, progress=False).runs["kappa_sigma"].tolist()
        [0.02, 0.15]
    """
    return _run(
        "sweep", study_for(study, out), Options(out, workers, cluster, retry_failed, progress)
    )


def _validated(study: Study, runs: list[Settings], scheme: CvSection | None) -> list[Settings]:
    if scheme is None:
        return runs
    split(study.problem, scheme, study.settings().noise_along)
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
        missing = {run for run_id, run in runs.items() if run_id not in driver.finished}
        begun = driver.writer.folder.pools.begun()
        pools = blocks(study, runs.values(), missing, begun) if command == "sweep" else []
        asked_for_pools = command == "sweep" and study.file.sweep.strategy == "pooled"
        if asked_for_pools and (why := obstacle(study)):
            _log.warning(f"The sweep cannot be pooled, as {why}. Each run is fitted directly.")
        search = FixedSearch(runs, driver.finished, {run for pool in pools for run in pool.runs})
        if command == "sweep":  # the recommendation may be about to change
            remove(driver.writer.folder.winner_path)
        driver.run(search, command, blocks=pools)
        driver.writer.gather()
        results = driver.results()
        if command == "sweep" and (run := results.recommended()) is not None:
            _keep_as_study(study, runs[run["run_id"]], driver.writer.folder)
    return results


def _keep_as_study(study: Study, run: Settings, folder: Folder) -> None:
    own, usual = (each.columns(study.problem) for each in (run, study.settings()))
    changes = {k: v for k, v in own.items() if v != usual[k] and k not in ("cv", "delta")}
    write_text(folder.winner_path, as_study_file(study, changes))
