"""Finding the files of a folder that are damaged or missing, and making way for new ones."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..study.problem import Problem
from ..study.settings import Settings
from . import journal, tables
from .files import read_json, write_json, writing
from .folder import FORMAT_VERSION, Folder
from .problem import read_arrays

_LOST = "its results were lost with"
_log = logging.getLogger(__name__)


def is_lost(row: dict[str, Any]) -> bool:
    """Such a run is marked as failed, and is done again without being asked."""
    return row["status"] != "ok" and str(row["error"]).startswith(_LOST)


def damaged(folder: Folder, thoroughly: bool = False) -> dict[Path, str]:
    """Each with "is damaged" or "is missing". Tables are read whole only if `thoroughly`."""
    paths = [*map(folder.table_path, ["runs", *tables.KEYS]), folder.trials_path, folder.sobol_path]
    readers: dict[Path, Callable[[Path], object]] = dict.fromkeys(
        [*paths, folder.simulations.table_path],
        tables.verify if thoroughly else tables.open_parquet,
    )
    documents = [folder.plans_path, folder.search_path, folder.restarts_path]
    readers |= dict.fromkeys([*documents, folder.simulations.schedule_path], read_json)
    readers[folder.data_path] = read_arrays
    found = {
        path: "is damaged" for path, read in readers.items() if _fails(partial(read, path), path)
    }
    return {path: "is missing" for path in _expected(folder, found) if not path.exists()} | found


def described(folder: Folder, faults: dict[Path, str]) -> str:
    return ", and ".join(f"{path.relative_to(folder.path)} {how}" for path, how in faults.items())


def mend(folder: Folder) -> None:
    """By the folder's driver. What is damaged is kept in `damaged`. Doing it twice is harmless."""
    faults = damaged(folder, thoroughly=True)
    if folder.simulations.schedule_path in faults:
        raise InputError(
            f"in {folder.path}, {described(folder, faults)}. Nothing else says which deck made the "
            "simulations, so restore it, or choose another --out"
        )
    if not faults:
        return
    aside = folder.path / "damaged" / time.strftime("%Y%m%d-%H%M%S")
    names = [name for name in ["runs", *tables.KEYS] if folder.table_path(name) in faults]
    count = _forget_runs(folder, names, aside) if names else 0
    for path in faults.keys() - set(map(folder.table_path, names)):
        _move(path, aside / path.name)
    again = f" The {count} runs that lost results are done again when they are asked for." * bool(
        count
    )
    kept = f" What was there is in {aside}." * aside.exists()
    _log.warning(
        f"In {folder.path}, {described(folder, faults)}, and will be rebuilt.{again}{kept}"
    )


def mend_manifest(folder: Folder, problem: Problem, document: dict[str, Any]) -> None:
    """A run's id is a hash of its problem, so the runs can show that the folder is this one's."""
    with suppress(InputError):
        if not folder.table_path("runs").exists() or read_json(folder.manifest_path):
            return
    with suppress(InputError, KeyError, TypeError, ValueError):
        rows = folder.run_rows().items()
        if any(Settings.from_columns(row, problem).run_id(problem) == key for key, row in rows):
            _move(folder.manifest_path, folder.path / "damaged" / folder.manifest_path.name)
            write_json(folder.manifest_path, {"format_version": FORMAT_VERSION, "study": document})
            _log.warning(f"{folder.manifest_path} was damaged or missing, and is rebuilt.")


def _fails(read: Callable[[], object], path: Path) -> bool:
    try:
        read()
    except InputError:
        return path.exists()
    return False


def _expected(folder: Folder, unreadable: dict[Path, str]) -> list[Path]:
    manifest, store, runs = folder.manifest(), folder.simulations, folder.table_path("runs")
    moved = "edition" in manifest and Folder(folder.path, manifest["edition"]).data_path.exists()
    expected = [folder.data_path] * (runs.exists() and "problem" in manifest and not moved)
    if not folder.journal_path.exists() and folder.table_path("fields").exists():
        expected.append(runs)
    if runs not in unreadable:
        expected += map(folder.table_path, tables.beside(runs))
    if store.schedule_path not in unreadable and not store.journal_path.exists():
        expected += [store.table_path] * bool(store.schedule().rounds)
    settled = runs.exists() and not (folder.path / "earlier").exists()
    simulated = any(store.home.glob("*/.ibfu-*"))  # a user may have a folder of that name
    return expected + [folder.plans_path] * settled + [store.schedule_path] * simulated


def _forget_runs(folder: Folder, names: list[str], aside: Path) -> int:
    """Those that had rows in these tables, from every table. Returns how many."""
    path = folder.table_path("runs")
    file = None if "runs" in names else tables.open_parquet(path)
    rows = file.read().to_pylist() if file else []
    recent = {each.row["run_id"] for each in journal.read(folder.journal_path) if each.row}
    error = f"{_LOST} {names[0]}.parquet. Run the command that made it again"
    for row in rows:
        if (
            row["status"] == "ok"
            and row["run_id"] not in recent
            and (row["cv"] or names != ["folds"])
        ):
            row |= {"status": "failed", "error": error, "converged": False}
    kept = {row["run_id"] for row in rows if not is_lost(row)}
    if rows:  # first, so that it never lists a run that the other tables lack
        tables.write(path, [tables.runs_table(rows)])
    else:
        _move(path, aside / path.name)
    for name in (each for each in tables.KEYS if each != "folds" or each in names):
        _move(path := folder.table_path(name), old := aside / path.name)
        if name not in names:
            tables.write(
                path, tables.pieces(name, old, [], folder.first_output(), kept.__contains__)
            )
    return sum(map(is_lost, rows))


def _move(path: Path, place: Path) -> None:
    if path.exists():
        with writing(path):
            place.parent.mkdir(parents=True, exist_ok=True)
            path.replace(place)
