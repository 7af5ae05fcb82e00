"""The runs in a results folder: which a command asked for, and which one to show."""

import os
from functools import cached_property

import pandas as pd

from ..errors import InputError
from ..scoring.ranking import nearest_run
from ..scoring.recommendation import OBJECTIVES, Recommendation
from ..store.folder import Folder, Plan
from ..study.problem import Problem
from .blind_spots import gap_notes, undefined_notes
from .checks import check_notes
from .decision import recommend
from .emulation import emulator_notes
from .findings import coverage_notes, place_notes, run_notes
from .rounds import failure_notes


class StoredRuns:
    def __init__(self, path: str | os.PathLike[str], problem: Problem | None = None) -> None:
        """`problem` may hold a simulator given from Python, which the folder's own copy cannot."""
        self.folder, self._given = Folder.existing(path), problem
        self._advice: dict[str, Recommendation | None] = {}  # by command

    def about(self, run_id: str | None) -> "StoredRuns":
        """The folder as it was, if that run was made before simulations were added."""
        edition = run_id and self.choose(run_id)[0]["edition"]
        if not isinstance(edition, str) or edition == self.folder.manifest().get("edition"):
            return self
        earlier = StoredRuns(self.folder.path)
        earlier.folder = Folder(self.folder.path, edition)
        return earlier

    @cached_property
    def problem(self) -> Problem:
        return self._given or self.folder.problem()

    @cached_property
    def runs(self) -> pd.DataFrame:
        return self.folder.runs()

    @cached_property
    def search(self) -> dict:
        return self.folder.search_summary()

    @cached_property
    def latest(self) -> Plan:
        return next(reversed(self.folder.plans().values()), Plan("", [], {}))

    @cached_property
    def explored(self) -> Plan:
        """The latest sweep or search, or failing that the latest command."""
        plans = reversed(self.folder.plans().values())
        return next((each for each in plans if each.command in ("sweep", "optimize")), self.latest)

    def planned(self, plan: Plan) -> pd.DataFrame:
        # On Arrow's strings, pandas converts the ids one at a time.
        runs = self.runs
        return runs[runs["run_id"].astype(object).isin(plan.run_ids)] if len(runs) else runs

    def succeeded(self, plan: Plan) -> pd.DataFrame:
        runs = self.planned(plan)
        return runs[runs["status"] == "ok"] if len(runs) else runs

    def advice(self, plan: Plan) -> Recommendation | None:
        """For a search that has ended, it is the run that optimize.json names."""
        if plan.command not in self._advice:
            objective = None
            if plan.trials:
                objective = next((k for k in self.folder.trials() if k in OBJECTIVES), None)
            advice = recommend(self.folder, self.problem, self.succeeded(plan), objective)
            if advice and plan.trials and self.search:  # an earlier release chose by score alone
                advice = advice.settled_on(self.search["run_id"])
            self._advice[plan.command] = advice
        return self._advice[plan.command]

    def warnings(self, run_id: str | None = None) -> list[str]:
        """Where they are of one run, it is that one, or else the one that is shown."""
        problem, plan = self.problem, self.latest
        has_kappa = any(map(problem.knowledge.has_field, problem.parameters.names))
        emulators, succeeded = self.folder.emulators(), self.succeeded(plan)
        run = self.choose(run_id)[0] if run_id or len(succeeded) else None
        shown = None if run is None or plan.run_ids == [run["run_id"]] else run["run_id"]
        return [
            *problem.notes,
            *failure_notes(self.folder.simulations.table(), self.folder.path),
            *emulator_notes(problem, emulators),
            *undefined_notes(problem, succeeded, shown),
            *run_notes(self.planned(plan), len(plan.run_ids), has_kappa, shown),
            *place_notes(problem, succeeded, shown),
            *gap_notes(problem, emulators, succeeded, shown),
            *([] if run is None else self._notes_on(run)),
        ]

    def _notes_on(self, run: pd.Series) -> list[str]:
        notes = check_notes(self.problem, run)
        if pd.notna(run["cv_coverage_95"]):
            notes += coverage_notes(run, len(self.folder.table("folds", [run["run_id"]])))
        return notes

    def choose(self, run_id: str | None) -> tuple[pd.Series, str]:
        """The run whose id starts so, or else the latest command's choice, and the reason."""
        runs, path = self.runs, self.folder.path
        if run_id is None:
            for plan in reversed(self.folder.plans().values()):
                if len(runs := self.succeeded(plan)) == 1:
                    return runs.iloc[0], "the only run"
                if len(runs) and (advice := self.advice(plan)):
                    return advice.run, "recommended"
                if len(runs):
                    return nearest_run(runs, plan.reference), "the nearest to [prior]"
            raise InputError(f"{path} holds no finished run yet")
        runs = runs[runs["run_id"].str.startswith(run_id)] if len(runs) else runs
        if len(runs) != 1:
            raise InputError(f"{len(runs)} runs in {path} have an id that starts {run_id!r}")
        if runs.iloc[0]["status"] != "ok":
            raise InputError(f"run {run_id} failed: {runs.iloc[0]['error']}")
        return runs.iloc[0], "as asked"
