"""An Optuna study, driven through ask and tell."""

import json
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution, FloatDistribution, distribution_to_json
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, Trial, TrialState

from ..errors import InputError
from ..scoring.predictive import cv_scores
from ..study.settings import OPTIONAL, Settings
from .bayesian import SPLIT, ExpectedImprovement
from .blocks import obstacle, reaches
from .seeding import SeededByTrial
from .source import Counts, Row
from .space import DIRECTIONS, Space
from .variants import variant


class Trials:
    def __init__(
        self, space: Space, storage: BaseStorage, name: str, stored: Mapping[str, Row]
    ) -> None:
        self.space, self._section = space, space.study.file.optimize
        self.prunes = self._section.prune and space.objectives in [("cv_elpd",), ("cv_nrmse",)]
        # Pruning saves folds by fitting them one at a time, which leaves no draws to share.
        pooled = self._section.strategy != "direct" and not self.prunes
        self.shares_draws = pooled and not obstacle(space.study)
        self.study = self._open(storage, name)
        if self._section.from_sweep:
            self._import(stored)

        own, key = self._own(), storage.get_study_id_from_name(name)
        # Trials that a dead driver left are carried on, with the folds that they had stored.
        self._unfinished = [
            Trial(self.study, storage.get_trial_id_from_study_id_trial_number(key, trial.number))
            for trial in own
            if trial.state == TrialState.RUNNING
        ]
        self._unasked = max(0, self._section.trials - len(own))
        self._asked: dict[Settings, list[Trial]] = defaultdict(list)
        self._counts = self._count()
        self.study.sampler = _sampler(space, self.shares_draws)

    def counts(self) -> Counts:
        return self._counts

    def remaining(self) -> int:
        return len(self._unfinished) + self._unasked

    def next(self) -> Settings | None:
        if self._unfinished:
            trial = self._unfinished.pop()
        elif self._unasked:
            trial, self._unasked = self.study.ask(), self._unasked - 1
        else:
            return None
        for key, each in self.space.distributions.items():
            if isinstance(each, FloatDistribution):
                trial.suggest_float(key, each.low, each.high, log=each.log)
            elif isinstance(each, CategoricalDistribution):
                trial.suggest_categorical(key, each.choices)
        settings = self.space.settings(trial.params)
        self._asked[settings].append(trial)
        return settings

    def should_prune(self, settings: Settings, folds: Mapping[str, Any]) -> bool:
        problem = variant(self.space.study.problem, settings, None)
        value = cv_scores(problem, folds)[self.space.objectives[0]]
        trial, step = self._asked[settings][0], len(set(folds["fold"]))
        if step not in self.study.get_trials(deepcopy=False)[trial.number].intermediate_values:
            trial.report(float("nan") if value is None else value, step)
        return trial.should_prune()

    def tell(self, settings: Settings, row: Row | None) -> None:
        for trial in self._asked.pop(settings):
            trial.set_user_attr("run_id", settings.run_id(self.space.study.problem))
            if row is None:
                trial.set_user_attr("reason", "pruned between folds")
                self.study.tell(trial, state=TrialState.PRUNED)
            elif row["status"] != "ok":
                trial.set_user_attr("reason", row["error"])
                self.study.tell(trial, state=TrialState.FAIL)
            elif not row["converged"]:
                trial.set_user_attr("reason", "unconverged")
                self.study.tell(trial, state=TrialState.PRUNED)
            else:
                trial.set_user_attr(SPLIT, row[SPLIT])
                self.study.tell(trial, [row[name] for name in self.space.objectives])
        self._counts = self._count()

    def of_run(self, run_id: str) -> FrozenTrial:
        """The first trial that this run scored."""
        scored = self.study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        return next(trial for trial in scored if trial.user_attrs.get("run_id") == run_id)

    def table(self) -> pd.DataFrame:
        names, front = self.space.objectives, {trial.number for trial in self.study.best_trials}
        rows = []
        for trial in self.study.get_trials(deepcopy=False):
            values = trial.values if trial.state == TrialState.COMPLETE else [np.nan] * len(names)
            rows.append(
                {
                    "number": trial.number,
                    "state": trial.state.name,
                    "value": values[0],
                    "run_id": trial.user_attrs.get("run_id"),
                    **{key: trial.params.get(key) for key in self.space.distributions},
                    **dict(zip(names, values, strict=True)),
                    "pareto": trial.number in front,
                    "from_sweep": trial.user_attrs.get("from_sweep", False),
                    "reason": trial.user_attrs.get("reason"),
                }
            )
        return pd.DataFrame(rows)

    def importances(self) -> dict[str, float]:
        """Of each setting for the first objective. Empty if there are too few trials to tell."""
        if len(self.study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])) < 10:
            return {}
        sign = 1 if DIRECTIONS[self.space.objectives[0]] == "minimize" else -1
        with warnings.catch_warnings(action="ignore"):  # that it takes a low target to be good
            found = optuna.importance.get_param_importances(
                self.study,
                evaluator=optuna.importance.PedAnovaImportanceEvaluator(),
                target=lambda trial: sign * trial.values[0],
            )
        return {key: float(value) for key, value in found.items()}

    def _own(self) -> list[FrozenTrial]:
        trials = self.study.get_trials(deepcopy=False)
        return [trial for trial in trials if not trial.user_attrs.get("from_sweep")]

    def _count(self) -> Counts:
        own = self._own()
        failed = sum(trial.state == TrialState.FAIL for trial in own)
        return Counts(
            max(self._section.trials, len(own)),
            sum(trial.state.is_finished() for trial in own) - failed,
            failed,
            sum(trial.user_attrs.get("reason") == "unconverged" for trial in own),
        )

    def _open(self, storage: BaseStorage, name: str) -> optuna.Study:
        study = optuna.create_study(
            storage=storage,
            study_name=name,
            directions=[DIRECTIONS[objective] for objective in self.space.objectives],
            pruner=optuna.pruners.MedianPruner(n_startup_trials=10, n_warmup_steps=2),
            load_if_exists=True,
        )
        definition = _definition(self.space)
        before = study.user_attrs.get("definition", definition)
        if changed := [key for key in definition if before[key] != definition[key]]:
            raise InputError(
                f"the Optuna study {name!r} was begun with another {' and '.join(changed)}, so its "
                "trials cannot be mixed with these. Choose another --out, or another name"
            )
        if "definition" not in study.user_attrs:
            study.set_user_attr("definition", definition)
        return study

    def _import(self, stored: Mapping[str, Row]) -> None:
        """The folder's converged runs that a trial could have given."""
        space, trials = self.space, self.study.get_trials(deepcopy=False)
        known = {space.settings(trial.params).run_id(space.study.problem) for trial in trials}
        usable = 0
        for run_id, row in sorted(stored.items()):
            params = {key: row.get(key) for key in space.distributions}
            if row["converged"] and all(_within(space.distributions[k], params[k]) for k in params):
                same = space.settings(params).run_id(space.study.problem) == run_id
                usable += same
                if same and run_id not in known:
                    trial = optuna.trial.create_trial(
                        params=params,
                        distributions=space.distributions,
                        values=[row[name] for name in space.objectives],
                        user_attrs={"run_id": run_id, "from_sweep": True, SPLIT: row[SPLIT]},
                    )
                    self.study.add_trial(trial)
        if not usable:
            raise InputError(
                "optimize.from_sweep found no run to start from. Sweep into the same --out first, "
                "within optimize.space, and with the same other settings and the same [cv]"
            )


def _sampler(space: Space, sharing: bool) -> optuna.samplers.BaseSampler:
    asked, seed = space.study.file.optimize.sampler, space.study.file.seed
    spans = {k: d for k, d in space.distributions.items() if isinstance(d, FloatDistribution)}
    smooth = len(spans) == len(space.distributions) and not any(d.single() for d in spans.values())
    if asked == "auto" and smooth and len(space.objectives) == 1:
        reach = reaches(space.study.problem, space.settings({}))
        moves = sharing and all(key in reach and span.log for key, span in spans.items())
        return ExpectedImprovement(
            spans, seed, np.array([reach[k] for k in spans]) if moves else None
        )
    kind = optuna.samplers.RandomSampler if asked == "random" else optuna.samplers.TPESampler
    return SeededByTrial(lambda own: kind(seed=own), seed)


def _within(distribution: object, value: Any) -> bool:
    if isinstance(distribution, CategoricalDistribution):
        return value in distribution.choices
    assert isinstance(distribution, FloatDistribution)
    return value is not None and bool(distribution.low <= value <= distribution.high)


def _definition(space: Space) -> dict[str, str]:
    """All that must stay the same for trials to be comparable."""
    problem = space.study.problem
    fixed = space.settings({}).columns(problem)
    if "method" in space.distributions:  # the column's meaning follows the method
        fixed["delta"] = space.study.file.model.delta
    # Studies that were begun before there were these keys must still match.
    fixed = {k: v for k, v in fixed.items() if v is not None or k not in OPTIONAL}
    parts = {
        "objective": space.objectives,
        "space": {key: distribution_to_json(each) for key, each in space.distributions.items()},
        "set of other settings": {k: v for k, v in fixed.items() if k not in space.distributions},
        "problem": problem.hashes,
    }
    return {key: json.dumps(value, sort_keys=True) for key, value in parts.items()}
