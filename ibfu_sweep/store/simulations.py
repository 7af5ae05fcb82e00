"""The runs of the user's program: those that are planned, and those that have ended."""

import shutil
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from . import journal, tables
from .files import PARTIAL, read_json, remove, write_json, writing

# The columns beside the study's own, whose names it therefore cannot use.
COLUMNS = ("status", "error", "round", "seconds", "run", "folder", "deck")
_TEXT = ("status", "error", "folder", "deck")


@dataclass
class Schedule:
    names: list[str] = field(default_factory=list)  # of the inputs, parameters and outputs
    deck: dict[str, str] = field(default_factory=dict)  # the hashes of its parts
    runs: list[dict[str, Any]] = field(default_factory=list)  # the round and the values of each
    rounds: list[dict[str, Any]] = field(default_factory=list)  # what the fit after each found


class SimulationStore:
    def __init__(self, folder: Path) -> None:
        self.table_path, self.home = folder / "simulations.parquet", folder / "simulations"
        self.schedule_path = folder / "simulations.json"
        self.journal_path = folder / "simulations.bin"

    def schedule(self) -> Schedule:
        content = read_json(self.schedule_path)
        return Schedule(**content) if content.keys() == vars(Schedule()).keys() else Schedule()

    def table(self) -> pd.DataFrame:
        """A row for each run that has ended, and for each point of a curve."""
        if not self.schedule_path.exists():
            return pd.DataFrame(columns=COLUMNS)
        # The journal is read first: if a driver gathers it meanwhile, its rows are in the table.
        recent = [record.table("rows") for record in journal.read(self.journal_path)]
        latest = {each["run"][0].as_py(): each for each in recent}
        parts = [pa.concat_tables(latest.values()).to_pandas()] if latest else []
        if len(stored := tables.read_frame(self.table_path)):
            parts.append(stored[~stored["run"].isin(list(latest))])
        whole = pd.concat(parts) if parts else pd.DataFrame(columns=COLUMNS)
        return whole.sort_values("run", kind="stable", ignore_index=True)

    def statuses(self) -> dict[int, str]:
        table = self.table()
        return dict(zip(table["run"], table["status"], strict=True))

    def keep_schedule(self, schedule: Schedule) -> None:
        write_json(self.schedule_path, asdict(schedule))

    def add(self, columns: dict[str, list[Any]]) -> None:
        """One run's rows."""
        kinds = {
            name: pa.string() if name in _TEXT or isinstance(values[0], str) else pa.float64()
            for name, values in columns.items()
        }
        schema = pa.schema(kinds | dict.fromkeys(["run", "round"], pa.int64()))
        journal.append(
            self.journal_path, journal.Record.of(None, {"rows": pa.table(columns, schema)})
        )

    def gather(self) -> None:
        if self.journal_path.exists():
            if len(table := self.table()):
                tables.write_frame(self.table_path, table.astype({"error": "string"}))
            remove(self.journal_path)

    def keep_files(self, version: str, copy: Callable[[Path], object]) -> Path:
        """The deck's files as they are now, so that a later edit reaches no run under way."""
        kept = self.home / f"deck-{version}"
        with writing(kept):
            if not kept.exists():
                shutil.rmtree(draft := kept.with_suffix(PARTIAL), ignore_errors=True)
                draft.mkdir(parents=True)
                copy(draft)
                draft.rename(kept)
        return kept
