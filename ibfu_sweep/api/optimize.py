"""`optimize`."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import optuna

from ..analysis.results import Results
from ..analysis.stored_runs import StoredRuns
from ..cluster.profile import ClusterLike
from ..driver.driver import Driver, Options, Out, driving, study_for
from ..errors import StorageError
from ..search.fixed import FixedSearch
from ..search.source import Counts
from ..search.space import Space
from ..search.trials import Trials
from ..search.variants import outer_holdout
from ..store import tables
from ..store.files import remove, write_json, write_text, writing
from ..store.folder import Plan
from ..store.optuna_log import open_storage
from ..study.settings import Settings
from ..study.study import StudyLike
from .best_study import as_study_file


def optimize(
    study: StudyLike,
    out: Out = None,
    *,
    workers: int | None = None,
    cluster: ClusterLike | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Run the study's [optimize] until it has that many finished trials, and recommend one.

    A trial that has failed stays failed.

    Args:
        study: A study file or its folder, a mapping with the same keys, or a `Study`.
        out: The results folder. By default results/<the study's name>.
        workers: How many runs to do at once. By default one for each core.
        cluster: A profile's name, path or keys, or a Dask client or cluster, which stays open.
        retry_failed: Whether to try again the runs that `out` holds as failed.
        progress: Whether to show progress on standard error.

    Returns:
        The folder's tables, with a row for each trial in `trials` and the choice in `search`.

    Example:
        >>> space = {"delta_sigma": {"from": 0.02, "to": 0.2}}
        >>> changes = {"optimize": {"trials": 3, "space": space}, "cv.folds": 2}
        >>> results = ibfu_sweep.optimize(ibfu_sweep.load_study("drop", changes), progress=False)
        >>> list(results.search["settings"])
        ['delta_sigma']
    """
    study = study_for(study, out)
    space, section = Space.of(study), study.file.optimize
    options = Options(out, workers, cluster, retry_failed, progress)
    with _quiet_optuna(), driving("optimize", study, options) as driver:
        folder = driver.writer.folder
        _redo_lost(driver)
        with writing(folder.optuna_path):
            storage = open_storage(folder, section.storage)
            # A database may hold many studies. The folder's journal holds one, whatever its name.
            name = study.name if section.storage else "ibfu-sweep"
            trials = Trials(space, storage, name, driver.finished)
        _search(driver, trials)
        if not trials.remaining():
            _conclude(driver, trials)
    return driver.results()


@contextmanager
def _quiet_optuna() -> Iterator[None]:
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        with warnings.catch_warnings(
            action="ignore", category=optuna.exceptions.ExperimentalWarning
        ):
            yield
    finally:
        optuna.logging.set_verbosity(level)


def _redo_lost(driver: Driver) -> None:
    """Optuna holds their trials as finished, and so would never ask for them."""
    problem = driver.study.problem
    runs = {key: Settings.from_columns(row, problem) for key, row in driver.lost.items()}
    plan = driver.writer.folder.plans().get("optimize")
    if runs := {key: run for key, run in runs.items() if plan and key in plan.run_ids}:
        driver.run(FixedSearch(runs, driver.finished), "rebuilding")


def _search(driver: Driver, trials: Trials) -> None:
    study, folder = driver.study, driver.writer.folder
    published: list[Counts] = []

    def publish() -> None:
        if published != [trials.counts()]:
            published[:] = [trials.counts()]
            ids = [t.user_attrs.get("run_id") for t in trials.study.get_trials(deepcopy=False)]
            run_ids = [str(each) for each in dict.fromkeys(ids) if each in driver.finished]
            reference = study.settings().columns(study.problem)
            counts = trials.counts()._asdict()
            driver.writer.plan(Plan("optimize", run_ids, reference, counts))

    def save() -> None:
        publish()
        if len(table := trials.table()):
            tables.write_frame(folder.trials_path, table)

    publish()
    if trials.remaining():  # the winner may be about to change
        for path in (folder.search_path, folder.winner_path):
            remove(path)
    try:
        driver.run(trials, "optimize", publish, sharing=trials.shares_draws)
    except BaseException:
        with suppress(StorageError):
            save()
        raise
    save()


def _conclude(driver: Driver, trials: Trials) -> None:
    """The winner is the recommended trial. A choice flatters, so it is scored afresh."""
    space, folder, problem = trials.space, driver.writer.folder, driver.study.problem
    stored = StoredRuns(folder.path, problem)
    if not (advice := stored.advice(stored.latest)):
        return
    winner = trials.of_run(advice.run["run_id"])
    checks = {"winner": _checks(space, winner.params), "prior": _checks(space, {})}
    runs = {each.run_id(problem): each for kinds in checks.values() for each in kinds.values()}
    driver.run(FixedSearch(runs, driver.finished), "re-scoring")

    def scores(kind: str, settings: Settings) -> dict[str, Any]:
        row = driver.finished[settings.run_id(problem)]
        names = ("cv_elpd", "cv_elpd_se", "cv_nrmse") if kind == "holdout" else space.objectives
        return {key: row[key] for key in ("run_id", "converged", "error", *names)}

    summary: dict[str, Any] = {
        "objectives": space.objectives,
        "trial": winner.number,
        "run_id": winner.user_attrs["run_id"],
        "settings": winner.params,
        "in_search": dict(zip(space.objectives, winner.values, strict=True)),
        "importances": trials.importances(),
    }
    for kind in checks["winner"]:
        summary[kind] = {who: scores(kind, kinds[kind]) for who, kinds in checks.items()}
    write_text(folder.winner_path, as_study_file(space.study, winner.params))
    write_json(folder.search_path, summary)


def _checks(space: Space, params: Mapping[str, Any]) -> dict[str, Settings]:
    settings, holdout = space.settings(params), space.study.file.optimize.holdout
    fresh = replace(settings, seed=(settings.seed + 1) % 2**63)
    checks = {"fresh_seed": fresh}
    if fresh.cv and fresh.cv.scheme in ("kfold", "holdout"):
        checks["fresh_seed"] = replace(
            fresh, cv=fresh.cv.model_copy(update={"seed": fresh.cv.seed + 1})
        )
    if holdout == "noise":
        checks["fresh_noise"] = replace(fresh, fresh_noise=fresh.seed or 1)
    elif isinstance(holdout, float):
        checks["holdout"] = replace(fresh, withheld=None, cv=outer_holdout(holdout))
    return checks
