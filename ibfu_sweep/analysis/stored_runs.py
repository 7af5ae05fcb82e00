"""The runs in a results folder: which a command asked for, and which one to show."""

import os
from functools import cached_property

import pandas as pd

from ..errors import InputError
from ..scoring.ranking import central_run
from ..store.folder import Folder, Plan
from ..study.problem import Problem
from .blind_spots import gap_notes, undefined_notes
from .checks import check_notes
from .emulation import emulator_notes
from .findings import place_notes, run_notes
from .rounds import failure_notes


class StoredRuns:
    def __init__(self, path: str | os.PathLike[str], problem: Problem | None = None) -> None:
        """`problem` may hold a simulator given from Python, which the folder's own copy cannot."""
        self.folder, self._given = Folder.existing(path), problem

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

    def planned(self, plan: Plan) -> pd.DataFrame:
        # On Arrow's strings, pandas converts the ids one at a time.
        runs = self.runs
        return runs[runs["run_id"].astype(object).isin(plan.run_ids)] if len(runs) else runs

    def succeeded(self, plan: Plan) -> pd.DataFrame:
        runs = self.planned(plan)
        return runs[runs["status"] == "ok"] if len(runs) else runs

    def warnings(self, run_id: str | None = None) -> list[str]:
        """The checks of the noise are those of that run, or else of the one that is shown."""
        has_kappa = any(map(self.problem.knowledge.has_field, self.problem.parameters.names))
        emulators, succeeded = self.folder.emulators(), self.succeeded(self.latest)
        return [
            *self.problem.notes,
            *failure_notes(self.folder.simulations.table(), self.folder.path),
            *emulator_notes(self.problem, emulators),
            *undefined_notes(self.problem, succeeded),
            *run_notes(self.planned(self.latest), len(self.latest.run_ids), has_kappa),
            *place_notes(self.problem, succeeded),
            *gap_notes(self.problem, emulators, succeeded),
            *(self._check_notes(run_id) if run_id or len(succeeded) else []),
        ]

    def _check_notes(self, run_id: str | None) -> list[str]:
        if not (self.runs["noise_checks"].fillna("[]") != "[]").any():
            return []  # without the work of choosing a run
        return check_notes(self.problem, self.choose(run_id)[0])

    def choose(self, run_id: str | None) -> tuple[pd.Series, str]:
        """The run whose id starts so, or else the latest command's central one, and the reason."""
        runs, path = self.runs, self.folder.path
        if run_id is None:
            for plan in reversed(self.folder.plans().values()):
                if plan.trials and self.search:
                    return self.choose(self.search["run_id"])[0], "the search's winner"
                if len(runs := self.succeeded(plan)):
                    return central_run(runs, plan.reference, self.problem)
            raise InputError(f"{path} holds no finished run yet")
        runs = runs[runs["run_id"].str.startswith(run_id)] if len(runs) else runs
        if len(runs) != 1:
            raise InputError(f"{len(runs)} runs in {path} have an id that starts {run_id!r}")
        if runs.iloc[0]["status"] != "ok":
            raise InputError(f"run {run_id} failed: {runs.iloc[0]['error']}")
        return runs.iloc[0], "as asked"
