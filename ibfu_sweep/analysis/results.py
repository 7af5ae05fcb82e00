"""A results folder, as the Python API presents it."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..scoring.ranking import best_run, central_run
from ..scoring.recommendation import recommend
from ..store.folder import Folder, Plan
from ..study.problem import Problem
from .findings import emulator_notes, run_notes


class Results:
    """Each table is read when it is first used, and includes runs not yet gathered into Parquet.

    The tables hold every run in the folder. `best`, `complete` and `warnings` speak of those that
    the latest command asked for.
    """

    def __init__(self, path: str | os.PathLike[str], problem: Problem | None = None) -> None:
        self._folder = Folder.existing(path)
        self._given_problem = problem

    def __repr__(self) -> str:
        return f"Results({str(self.path)!r})"

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def path(self) -> Path:
        return self._folder.path

    @cached_property
    def manifest(self) -> dict[str, Any]:
        return self._folder.manifest()

    @cached_property
    def runs(self) -> pd.DataFrame:
        return self._folder.runs()

    @cached_property
    def fields(self) -> pd.DataFrame:
        return self._folder.table("fields")

    @cached_property
    def slices(self) -> pd.DataFrame:
        return self._folder.table("slices")

    @cached_property
    def hyperparameters(self) -> pd.DataFrame:
        return self._folder.table("hyperparameters")

    @cached_property
    def folds(self) -> pd.DataFrame:
        return self._folder.table("folds")

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self._folder.trials()

    @cached_property
    def search(self) -> dict[str, Any]:
        """An Optuna study's winner and its fresh scores, as optimize.json holds them."""
        return self._folder.search_summary()

    @property
    def complete(self) -> bool:
        """Whether every run is done, and none failed."""
        if trials := self._plan.trials:
            return trials["done"] >= trials["total"] and bool(self.search)
        return len(self._succeeded(self._plan)) == len(self._plan.run_ids)

    @property
    def warnings(self) -> list[str]:
        return [
            *self._problem.notes,
            *emulator_notes(self._problem, self._folder.emulator()),
            *run_notes(self._planned(self._plan), len(self._plan.run_ids)),
        ]

    def best(self) -> pd.Series | None:
        """The row of the converged run with the least loss. None if no run has a loss."""
        runs = self._succeeded(self._plan)
        return best_run(runs) if len(runs) else None

    def recommended(self) -> pd.Series | None:
        """The most strongly shrunk run that predicts within one standard error of the best.

        None without cross-validation, unless most leave-one-out scores are reliable.
        """
        runs = self._succeeded(self._plan)
        advice = recommend(runs) if len(runs) else None
        return advice.run if advice else None

    @cached_property
    def _problem(self) -> Problem:
        return self._given_problem or self._folder.problem()

    @cached_property
    def _plan(self) -> Plan:
        plans = list(self._folder.plans().values())
        return plans[-1] if plans else Plan("", [], {})

    def _planned(self, plan: Plan) -> pd.DataFrame:
        # On Arrow's strings, pandas converts the ids one at a time.
        runs = self.runs
        return runs[runs["run_id"].astype(object).isin(plan.run_ids)] if len(runs) else runs

    def _succeeded(self, plan: Plan) -> pd.DataFrame:
        runs = self._planned(plan)
        return runs[runs["status"] == "ok"] if len(runs) else runs

    def _choose(self, run_id: str | None) -> tuple[pd.Series, str]:
        """The run whose id starts so, or else the latest command's central one, and the reason."""
        if run_id is None:
            for plan in reversed(self._folder.plans().values()):
                if plan.trials and self.search:
                    return self._choose(self.search["run_id"])[0], "the search's winner"
                if len(runs := self._succeeded(plan)):
                    return central_run(runs, plan.reference)
            raise InputError(f"{self.path} holds no finished run yet")
        runs = (
            self.runs[self.runs["run_id"].str.startswith(run_id)] if len(self.runs) else self.runs
        )
        if len(runs) != 1:
            raise InputError(f"{len(runs)} runs in {self.path} have an id that starts {run_id!r}")
        if runs.iloc[0]["status"] != "ok":
            raise InputError(f"run {run_id} failed: {runs.iloc[0]['error']}")
        return runs.iloc[0], "as asked"


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open a results folder, finished or not."""
    return path if isinstance(path, Results) else Results(path)
