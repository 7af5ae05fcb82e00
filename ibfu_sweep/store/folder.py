"""Reading a results folder. It takes no lock, and works while a driver runs or after one died."""

import logging
import os
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa

from ..engine.linalg import Array
from ..errors import InputError
from ..study.problem import Problem
from . import journal, tables
from .curves import Curves, gather
from .files import read_json
from .migrations import migrated
from .pools import PoolStore
from .problem import read_arrays, read_problem
from .simulations import SimulationStore

FORMAT_VERSION = 3
Made = TypeVar("Made")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """What a command last asked of the folder."""

    command: str
    run_ids: list[str]
    reference: dict[str, Any]  # the study's own settings, as columns of the table of runs
    trials: dict[str, int] | None = None  # counts, where they are not those of runs with ids


@dataclass(frozen=True)
class TrainedEmulator:
    kind: str  # "gp" in a folder that does not say
    loo_rmse: float  # in the output's units
    saved: dict[str, Any]  # what training found


class Folder:
    def __init__(self, path: str | os.PathLike[str], edition: str | None = None) -> None:
        """With an `edition`, it is seen as it was before simulations were added to that."""
        self.path = Path(path).expanduser().absolute()
        own = self.path / "earlier" / edition if edition else self.path
        self.manifest_path = own / "manifest.json"
        self.plans_path = own / "plans.json"
        self.data_path = own / "problem.npz"
        self.sobol_path = own / "sobol.parquet"
        self.trials_path = own / "trials.parquet"
        self.simulations = SimulationStore(self.path)
        self.pools = PoolStore(self.path)
        self.journal_path = self.path / "journal.bin"
        self.optuna_path = own / "optuna.log"
        self.search_path = own / "optimize.json"
        self.winner_path = own / "best.toml"
        self.figures = self.path / "figures"
        self.journal_figures = self.figures / "journal"
        self.report_path = self.path / "report.html"
        self.export_path = self.path / "draws.nc"
        self.logs = self.path / "logs"
        self.link = self.path / ".link"  # the scheduler's address and keys, on a cluster
        self.clusters_path = self.path / ".clusters"  # those that its jobs were sent to
        self.submitted = self.path / "submitted"  # what `submit` gave to the driver's job
        self.submitted_study = self.submitted / "study.toml"
        self.submitted_profile = self.submitted / "profile.toml"
        self.submitted_script = self.submitted / "driver.sh"
        self.restarts_path = self.submitted / "restarts.json"

    @classmethod
    def existing(cls, path: str | os.PathLike[str]) -> "Folder":
        folder = cls(path)
        if not folder.manifest():
            lost = f". {tables.REMEDY}" * folder.table_path("runs").exists()
            raise InputError(f"{path} is not a results folder: it has no manifest.json{lost}")
        return folder

    def table_path(self, name: str) -> Path:
        return self.path / f"{name}.parquet"

    def manifest(self) -> dict[str, Any]:
        """Empty for a new folder."""
        manifest = read_json(self.manifest_path)
        version = manifest.get("format_version")
        if manifest and not isinstance(version, int):
            raise InputError(f"{self.manifest_path} was not written by ibfu-sweep")
        if version and version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {version}, and this ibfu-sweep reads up to "
                f"{FORMAT_VERSION}. Upgrade ibfu-sweep"
            )
        return manifest

    def problem(self) -> Problem:
        if "problem" not in (manifest := self.manifest()):
            raise InputError(f"{self.path} holds simulations, and no fit yet. Run `ibfu-sweep fit`")
        # A driver may have died while it set this edition aside.
        moved = Folder(self.path, manifest.get("edition")).data_path
        return read_problem(moved if moved.exists() else self.data_path, manifest["problem"])

    def of_edition(self) -> list[Path]:
        """The files that are set aside when simulations are added, but for the manifest."""
        searched = [self.optuna_path, self.search_path, self.winner_path, self.trials_path]
        return [self.plans_path, self.sobol_path, *searched, self.data_path]

    def finished(self) -> int:
        """How many runs and simulations have ended."""
        return len(self.run_rows()) + len(self.simulations.statuses())

    def first_output(self) -> str:
        return self.manifest().get("problem", {}).get("output", "")

    def emulators(self) -> tuple[TrainedEmulator, ...]:
        """One for each output, or none."""
        manifest = self.manifest()
        every = manifest.get("emulators") or filter(None, [manifest.get("emulator")])
        return tuple(TrainedEmulator(e.pop("kind", "gp"), e.pop("loo_rmse"), e) for e in every)

    def plans(self) -> dict[str, Plan]:
        """Of the commands that calibrate."""
        return {name: plan for name, plan in self.every_plan().items() if name != "simulate"}

    def every_plan(self) -> dict[str, Plan]:
        """By command, the latest last."""
        return {name: Plan(name, **plan) for name, plan in read_json(self.plans_path).items()}

    def run_rows(self) -> dict[str, dict[str, Any]]:
        return tables.run_rows(self.table_path("runs"), self.journal_path)

    def runs(self) -> pd.DataFrame:
        return tables.runs_table(self.run_rows().values()).to_pandas()

    def trials(self) -> pd.DataFrame:
        return tables.read_frame(self.trials_path)

    def sobol(self) -> pd.DataFrame:
        """Empty if they were found without regard to the emulator's error, and so are wrong."""
        table = _cached(tables.read_frame, self.sobol_path)
        return table if table is not None and "error_variance" in table else pd.DataFrame()

    def search_summary(self) -> dict[str, Any]:
        return read_json(self.search_path)

    def table(
        self, name: str, run_ids: Collection[str] | None = None, without: Collection[str] = ()
    ) -> pd.DataFrame:
        """One of the other tables: whole, for some runs, or for all but some."""
        listed = set(without if run_ids is None else run_ids)

        def whole(pieces: Iterable[pa.Table]) -> pd.DataFrame:
            parts = list(pieces)
            return pa.concat_tables(parts).to_pandas() if parts else pd.DataFrame()

        return self._read(name, whole, lambda run_id: (run_id in listed) == (run_ids is not None))

    def curves(self, name: str, run_ids: Sequence[str], columns: Sequence[str]) -> Curves:
        """From `fields` or `slices`."""
        return self._read(
            name,
            lambda pieces: gather(tables.grouped(pieces), run_ids, columns),
            set(run_ids).__contains__,
            ["run_id", "kind", "field", "output", *columns],
        )

    def _read(
        self,
        name: str,
        use: Callable[[Iterable[pa.Table]], Made],
        wanted: Callable[[str], bool],
        columns: list[str] | None = None,
    ) -> Made:
        output, path = self.first_output(), self.table_path(name)
        if name in tables.beside(self.table_path("runs")) and not path.exists():
            raise InputError(f"{path} is missing. {tables.REMEDY}")
        while True:
            unmerged, records = self.journal_path.exists(), journal.read(self.journal_path)
            made = use(tables.pieces(name, path, records, output, wanted, columns))
            # Otherwise a driver gathered the journal under our feet.
            if self.journal_path.exists() or not unmerged:
                return made

    def explanation_path(self, run_id: str) -> Path:
        return self.path / "explanations" / run_id

    def explanation(self, run_id: str, name: str) -> pd.DataFrame:
        table = _cached(tables.read_whole, self.explanation_path(run_id) / f"{name}.parquet")
        if table is None:
            return pd.DataFrame()
        return migrated(table, name, self.first_output()).to_pandas()

    def draws(self, run_id: str) -> dict[str, Array] | None:
        return _cached(read_arrays, self.draws_path(run_id))

    def draws_path(self, run_id: str) -> Path:
        return self.path / "draws" / f"{run_id}.npz"


def _cached(read: Callable[[Path], Made], path: Path) -> Made | None:
    """What can be computed again is as good as absent if it is damaged."""
    try:
        return read(path) if path.exists() else None
    except InputError:
        _log.warning(f"{path} is damaged, and is not used.")
        return None
