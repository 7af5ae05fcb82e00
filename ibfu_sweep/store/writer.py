"""Writing a results folder, which only the driver that holds its lock does."""

import logging
import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import tomli_w

from .. import __version__
from ..errors import InputError, StorageError
from ..study.problem import Problem
from ..study.study import Study
from . import cache, journal, tables
from .files import PARTIAL, remove, write_json, write_text, writing
from .folder import FORMAT_VERSION, Folder, Plan, TrainedEmulator
from .lock import driving
from .problem import describe, write_data

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "dask", "distributed", "optuna")
_log = logging.getLogger(__name__)


def require_same_problem(folder: Folder, problem: Problem) -> None:
    """Refuse a folder that holds the results of anything else."""
    if any(path.is_file() for path in [folder.path, *folder.path.parents]):
        raise InputError(f"{folder.path} cannot be a results folder: a file is in the way")
    manifest = folder.manifest()
    if not manifest:
        ours = [folder.plans_path, folder.data_path, folder.journal_path]
        for path in ours + [folder.table_path(name) for name in ["runs", *tables.KEYS]]:
            if path.exists():
                raise InputError(
                    f"{folder.path} has a {path.name} but no manifest.json, and it will not be "
                    "overwritten. Choose another --out"
                )
        return
    old, new = manifest["hashes"], problem.hashes
    if changed := [key for key in new | old if old.get(key) != new.get(key)]:
        raise InputError(
            f"{folder.path} holds results for other data. What has changed: {', '.join(changed)}. "
            "Results are never mixed, so choose another --out"
        )


class Writer:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._held: list[journal.Record] | None = None

    def describe(self, study: Study) -> None:
        """Write the manifest, and the folder's copy of the data."""
        before, problem = self.folder.manifest(), describe(study.problem)
        code = problem["simulator_file_hash"]
        if before and before["problem"]["simulator_file_hash"] != code:
            _log.warning(
                "The simulator's code has changed, but its outputs across the ranges have not, so "
                "the stored runs are kept. If it now differs outside them, choose another --out."
            )
        versions = {"ibfu-sweep": __version__, "python": platform.python_version()}
        manifest = before | {
            "format_version": FORMAT_VERSION,
            "study": study.document(),
            "hashes": study.problem.hashes,
            "versions": versions | {name: version(name) for name in _PACKAGES},
            "problem": problem,
        }
        write_json(self.folder.manifest_path, manifest)
        if not self.folder.data_path.exists():
            write_data(self.folder.data_path, study.problem)

    def keep_emulators(self, trained: Sequence[TrainedEmulator]) -> None:
        every = [{"kind": each.kind, "loo_rmse": each.loo_rmse, **each.saved} for each in trained]
        entry = {"emulators": every} if len(every) > 1 else {"emulator": every[0]}
        write_json(self.folder.manifest_path, self.folder.manifest() | entry)

    def keep_submission(
        self, study: Study, profile: dict[str, Any], script: str, logged: int
    ) -> None:
        """The copies that a driver's job works from, and the size of its log before it starts."""
        folder = self.folder
        write_text(folder.submitted_study, tomli_w.dumps(study.document()))
        write_text(folder.submitted_profile, tomli_w.dumps(profile))
        write_text(folder.submitted_script, script)
        with writing(folder.logs):
            folder.logs.mkdir(exist_ok=True)
        write_json(folder.restarts_path, {"logged": logged})

    def plan(self, plan: Plan) -> None:
        others = [each for each in self.folder.plans().values() if each.command != plan.command]
        content = {each.command: asdict(each) for each in [*others, plan]}
        for each in content.values():
            del each["command"]
        write_json(self.folder.plans_path, content)

    def add(self, *records: journal.Record) -> None:
        for record in records:
            if record.row and record.draws:
                cache.keep_draws(self.folder, record.row["run_id"], record.draws)
        if self._held is None:
            journal.append(self.folder.journal_path, *records)
        else:
            self._held += records

    @contextmanager
    def together(self) -> Iterator[None]:
        """What is added within reaches the disk at the end, with one sync."""
        held: list[journal.Record] = []
        self._held = held
        try:
            yield
        finally:
            self._held = None
            if held:
                journal.append(self.folder.journal_path, *held)

    def gather(self) -> None:
        """Merge the journal into the tables. If that is cut short, doing it again is harmless."""
        folder = self.folder
        if not folder.journal_path.exists():
            return
        for name in tables.KEYS:
            path, records = folder.table_path(name), journal.read(folder.journal_path)
            tables.write(path, tables.pieces(name, path, records, folder.first_output()))
        # Last, so that it never lists a run that the other tables lack.
        if rows := folder.run_rows():
            tables.write(folder.table_path("runs"), [tables.runs_table(rows.values())])
        remove(folder.journal_path)


@contextmanager
def open_writer(
    folder: Folder, study: Study, command: str, resumed: bool = False
) -> Iterator[Writer]:
    """Take the folder for this study, and gather its tables however the block ends."""
    require_same_problem(folder, study.problem)
    with driving(folder, command, resumed):
        require_same_problem(folder, study.problem)  # another driver may have come and gone
        for leftover in folder.path.glob(f".*{PARTIAL}"):
            leftover.unlink()
        writer = Writer(folder)
        writer.describe(study)
        try:
            yield writer
        except BaseException:
            with suppress(StorageError):  # the journal keeps everything
                writer.gather()
            raise
        writer.gather()
