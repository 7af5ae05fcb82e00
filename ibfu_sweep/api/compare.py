"""`compare`."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.findings import approximation, is_approximate
from ..analysis.results import stored_runs
from ..analysis.rivals import rivals_table
from ..analysis.stored_runs import StoredRuns
from ..driver.progress import duration
from ..engine.linalg import Array, Indices
from ..errors import InputError
from ..scoring.folds import held_together, split
from ..scoring.matching import Differ, Match, match
from ..search.variants import variant
from ..study.function import Function
from ..study.problem import Problem
from ..study.schema import CvSection
from ..study.settings import MEDIANS, Settings
from ..tasks.context import Context
from ..tasks.fold import refitted
from ..tasks.records import ok_row
from .reopen import with_function

_FOLD_ESS, _LONG_S = 100, 60
_log = logging.getLogger(__name__)
Simulator = Function | str | None


def compare(
    *results: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    folds: int = 5,
    simulators: Sequence[Simulator] | None = None,
) -> pd.DataFrame:
    """Weigh rival models of the same observations, by their evidence and by prediction.

    Each folder's recommended run stands for it. All are cross-validated here, on the same folds.

    Args:
        results: Two or more results folders or their `Results`, or a list of them.
        folds: How many. With 0, only the evidence is compared.
        simulators: Each study's function, or None. One is needed only if it was given from Python
            in another process, or if its file has moved.

    Returns:
        A row for each folder, with its `log_evidence` and `probability`, its held-out log density
        `elpd`, and `elpd_diff` from the most probable one's, with `elpd_diff_se`.
        `attrs["verdict"]` says in words what follows.

    Example:
        >>> plain = ibfu_sweep.load_study("drop", {"model.method": "koh", "model.delta": False})
        >>> rival = ibfu_sweep.fit(plain, "plain", progress=False)
        >>> ibfu_sweep.compare("results/drop", rival, folds=0)["verdict"].tolist()
        ['most probable', 'worse']
    """
    given = [
        k for each in results for k in ([each] if isinstance(each, str | os.PathLike) else each)
    ]
    if len(given) < 2:
        raise InputError("give two or more results folders to compare")
    if folds < 0 or folds == 1:
        raise InputError(f"the count of folds must be 2 or more, or 0 for none, and it is {folds}")
    if simulators is not None and len(simulators) != len(given):
        raise InputError(f"give a simulator, or None, for each of the {len(given)} folders")
    pairs = zip(given, simulators or [None] * len(given), strict=True)
    rivals = [_Rival(os.fspath(path), stored_runs(path), simulator) for path, simulator in pairs]
    matches = [_matched(rivals[0], each) for each in rivals]
    for note in _notes(rivals):
        _log.warning(note)
    with threadpool_limits(1):
        runs = [each.with_evidence() for each in rivals]
        for run, found in zip(runs, matches, strict=True):
            run["log_evidence"] += found.log_stretch.sum()
        scored = _cross_validated(rivals, matches, folds) if folds else (None, None)
    return rivals_table([each.name for each in rivals], runs, *scored)


@dataclass
class _Rival:
    name: str
    stored: StoredRuns
    simulator: Simulator

    @cached_property
    def run(self) -> pd.Series:
        return self.stored.choose(None)[0]

    @cached_property
    def settings(self) -> Settings:
        return Settings.from_columns(self.run, self.stored.problem)

    @cached_property
    def context(self) -> Context:
        problem = with_function(self.stored.problem, self.simulator)
        return Context(problem, self.stored.folder.emulators())

    @cached_property
    def seen(self) -> Problem:
        """A search may have kept some observations from the run."""
        simulator = self.context.simulator if self.settings.fresh_noise else None
        return variant(self.stored.problem, self.settings, simulator)

    def with_evidence(self) -> pd.Series:
        """Algorithm 1 gives none, so such a run is fitted again."""
        run = self.run.copy()
        if pd.isna(run["log_evidence"]):
            settings = replace(self.settings, algorithm="fast")
            chains = self.context.fit(self.seen, settings)[1]
            row = ok_row(self.context, settings, chains.ess_min, 1, chains.evidence)
            if row["log_evidence"] is None:
                raise InputError(f"{self.name} has no evidence, and a new fit gave none either")
            run.update({key: row[key] for key in ("log_evidence", "log_evidence_se")})
            run["converged"] = chains.converged
        return run


def _matched(first: _Rival, other: _Rival) -> Match:
    try:
        return match(first.seen, other.seen)
    except Differ as how:
        raise InputError(
            f"{first.name} and {other.name} are not of the same observations: {how}. "
            "Only models of the same observations can be compared"
        ) from None


def _notes(rivals: list[_Rival]) -> list[str]:
    notes = [
        f"{each.name} is approximate: {approximation(each.run['approximate'])}"
        for each in rivals
        if is_approximate(each.run)
    ]
    used = [{k: each.run[k] for k in each.settings.medians_in_effect(each.seen)} for each in rivals]
    if apart := [k for k in MEDIANS if len({each[k] for each in used if k in each}) > 1]:
        notes.append(
            f"The runs differ in {', '.join(apart)}, so their hyperpriors are compared too. "
            "To compare the models alone, fit them at the same [prior]."
        )
    return notes


def _cross_validated(
    rivals: list[_Rival], matches: list[Match], count: int
) -> tuple[Array | None, Indices | None]:
    """Each one's log densities of the values that all have scored, and those values' groups.

    The folds are those of the rival that keeps most together, as by specimens.
    """
    cv = CvSection(folds=count)
    each_groups = [held_together(k.seen, cv, k.settings.noise_along) for k in rivals]
    leader = int(np.argmin([each.max() for each in each_groups]))
    try:
        folds = split(rivals[leader].seen, cv, rivals[leader].settings.noise_along)
        contexts = [each.context for each in rivals]
    except InputError as error:
        _log.warning(f"Only the evidence is compared, since {error}.")
        return None, None
    # The warm-up takes as long whatever the ESS.
    if (seconds := len(folds) * sum(each.run["cpu_seconds"] for each in rivals) / 2) > _LONG_S:
        _log.warning(f"The folds will take about {duration(seconds)}. --folds 0 leaves them out.")
    to_first, table = matches[leader].rows.argsort(), []
    for rival, context, found in zip(rivals, contexts, matches, strict=True):
        settings = replace(rival.settings, algorithm="fast", min_ess=_FOLD_ESS)
        densities, converged = np.full(len(to_first), np.nan), True
        for fold in folds:
            held, sound = refitted(context, settings, np.sort(found.rows[to_first[fold]]))
            densities[held.rows], converged = held.scores["log_density"][0], converged and sound
        table.append(densities[found.rows] + found.log_stretch)
        if not converged:
            _log.warning(f"A fold of {rival.name} did not converge, so its prediction is rough.")
    scored = ~np.isnan(table).any(0)
    return np.array(table)[:, scored], each_groups[leader][matches[leader].rows][scored]
