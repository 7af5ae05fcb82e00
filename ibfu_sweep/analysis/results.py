"""A results folder, as the Python API presents it."""

import os
from contextlib import suppress
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..scoring.ranking import best_run
from ..study.fields import by_field
from ..study.problem import Problem
from .stored_runs import StoredRuns


class Results:
    """The tables of a results folder. It can be passed wherever the folder's path can.

    Each table is read when it is first used, and includes runs not yet gathered into Parquet.
    The tables hold every run in the folder. `best`, `complete` and `warnings` speak of those that
    the latest command asked for.

    Args:
        path: The folder.
        problem: The study's `problem`, if its simulator is a function given from Python.

    Example:
        >>> results = ibfu_sweep.Results("results/drop")
        >>> results.complete, len(results.runs)
        (True, 1)
        >>> sorted(set(results.fields["field"]))
        ['delta', 'g', 'y']
    """

    def __init__(self, path: str | os.PathLike[str], problem: Problem | None = None) -> None:
        self._stored = StoredRuns(path, problem)

    def __repr__(self) -> str:
        return f"Results({str(self.path)!r})"

    def _repr_html_(self) -> str:
        """For a notebook: the warnings, and the fields of the run that the figures would show."""
        parts = [f"<p><code>{escape(repr(self))}</code></p>"]
        with suppress(InputError):  # there is no run yet
            run, reason = self._stored.choose(None)
            fields = self._stored.folder.table("fields", [run["run_id"]]).query("kind != 'y'")
            spans = {"least": ("mean", "min"), "greatest": ("mean", "max"), "sd": ("sd", "median")}
            problem, named = self._stored.problem, []
            for field, rows in by_field(fields):
                named.append(rows.assign(field=field.label(problem).titled(field.title(problem))))
            table = pd.concat(named).groupby("field", sort=False).agg(**spans)
            parts += [f"<p>Warning: {escape(note)}</p>" for note in self.warnings]
            parts += [f"<p>Posterior means over the observations, for {escape(reason)}:</p>"]
            parts += [table.to_html(float_format="{:.4g}".format)]
        return "\n".join(parts)

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def path(self) -> Path:
        """The folder."""
        return self._stored.folder.path

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The study, the hashes of its data, the emulator and the packages' versions."""
        return self._stored.folder.manifest()

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run, with its settings, its convergence and its scores."""
        return self._stored.runs

    @cached_property
    def fields(self) -> pd.DataFrame:
        """The posterior of each parameter, of delta and of y, at each observation."""
        return self._stored.folder.table("fields")

    @cached_property
    def slices(self) -> pd.DataFrame:
        """The same fields along a line through each input, as the figures show them."""
        return self._stored.folder.table("slices")

    @cached_property
    def hyperparameters(self) -> pd.DataFrame:
        """The posterior of each length, each sigma and the noise."""
        return self._stored.folder.table("hyperparameters")

    @cached_property
    def specimens(self) -> pd.DataFrame:
        """The posterior of each specimen's own parameters."""
        return self._stored.folder.table("specimens")

    @cached_property
    def samples(self) -> pd.DataFrame:
        """Draws of the parameters, for a problem with no inputs."""
        return self._stored.folder.table("samples")

    @cached_property
    def folds(self) -> pd.DataFrame:
        """The prediction of each observation that cross-validation held out."""
        return self._stored.folder.table("folds")

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each trial of an Optuna study."""
        return self._stored.folder.trials()

    @cached_property
    def simulations(self) -> pd.DataFrame:
        """The runs that `simulate` made, with a row for each point of a curve."""
        return self._stored.folder.simulations.table()

    @cached_property
    def search(self) -> dict[str, Any]:
        """An Optuna study's recommended trial and its fresh scores, as optimize.json holds them."""
        return self._stored.search

    @property
    def complete(self) -> bool:
        """Whether every run is done, and none failed."""
        if trials := (plan := self._stored.latest).trials:
            return trials["done"] >= trials["total"] and bool(self.search)
        return len(self._stored.succeeded(plan)) == len(plan.run_ids)

    @property
    def warnings(self) -> list[str]:
        """What to know before relying on the results, such as that a run did not converge."""
        return self._stored.warnings()

    def best(self) -> pd.Series | None:
        """Find the converged run with the least loss against the study's known truth.

        Returns:
            Its row of `runs`, or None if no run has a loss.

        Example:
            >>> ibfu_sweep.open_results("results/drop").best() is None  # the study has no truth
            True
        """
        runs = self._stored.succeeded(self._stored.latest)
        return best_run(runs) if len(runs) else None

    def recommended(self) -> pd.Series | None:
        """Find the run that the latest command recommends, and that every other command shows.

        Of the runs that tie by cross-validation and by evidence, it is the nearest to their
        average. With a known truth and no cross-validation, it has the least loss.

        Returns:
            Its row of `runs`, or None if no run converged.

        Example:
            >>> study = ibfu_sweep.load_study("drop", {"cv.folds": 2})
            >>> results = ibfu_sweep.cv(study, progress=False)
            >>> print(results.recommended()["method"])
            ibfu
        """
        advice = self._stored.advice(self._stored.latest)
        return advice.run if advice else None


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open a results folder, finished or not.

    Args:
        path: The folder.

    Returns:
        Its tables, each of which is read when it is first used.

    Example:
        >>> ibfu_sweep.open_results("results/drop").runs["converged"].tolist()
        [True]
    """
    return path if isinstance(path, Results) else Results(path)


def stored_runs(path: str | os.PathLike[str]) -> StoredRuns:
    """For the package's own use. `Results` keeps to what users may rely on."""
    return open_results(path)._stored  # noqa: SLF001
