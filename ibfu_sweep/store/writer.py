"""Writing a results folder, which only the driver that holds its lock does."""

import logging
import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import tomli_w

from .. import __version__
from ..errors import InputError, StorageError
from ..study.problem import Problem
from ..study.study import Study
from . import cache, journal, tables
from .additions import FOLLOWING, count_missing
from .damage import mend
from .files import PARTIAL, remove, write_json, write_text, writing
from .folder import FORMAT_VERSION, Folder, Plan, TrainedEmulator
from .lock import driving
from .problem import describe, write_data

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "dask", "distributed", "optuna")
_log = logging.getLogger(__name__)


def require_ours(folder: Folder) -> None:
    if any(path.is_file() for path in [folder.path, *folder.path.parents]):
        raise InputError(f"{folder.path} cannot be a results folder: a file is in the way")
    ours = [folder.plans_path, folder.data_path, folder.journal_path]
    ours += [folder.table_path(name) for name in ["runs", *tables.KEYS]]
    for path in [] if folder.manifest() else filter(Path.exists, ours):
        raise InputError(
            f"{folder.path} has a {path.name} but no manifest.json, and it will not be "
            "overwritten. Choose another --out"
        )


def require_same_problem(folder: Folder, problem: Problem) -> None:
    """Refuse a folder that holds the results of anything else. Simulations may have been added."""
    require_ours(folder)
    old, new = folder.manifest().get("hashes", problem.hashes), problem.hashes
    if not (changed := [key for key in new | old if old.get(key) != new.get(key)]):
        return
    cause = ""
    if "simulator" in changed and set(changed) <= FOLLOWING and (before := folder.problem()).runs:
        if not (missing := count_missing(before, problem)):
            return
        cause = f" Simulations may be added, but {missing} of its own are gone or have changed."
    raise InputError(
        f"{folder.path} holds results for other data. What has changed: {', '.join(changed)}."
        f"{cause} Results are never mixed, so choose another --out"
    )


class Writer:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._held: list[journal.Record] | None = None

    def begin(self, study: Study) -> None:
        """A folder may hold simulations before it holds a problem."""
        if not self.folder.manifest():
            manifest = {"format_version": FORMAT_VERSION, "study": study.document()}
            write_json(self.folder.manifest_path, manifest)

    def describe(self, study: Study) -> None:
        """Write the manifest, and the folder's copy of the data."""
        before, problem = self.folder.manifest(), describe(study.problem)
        code = problem["simulator_file_hash"]
        if before.get("hashes", study.problem.hashes) != study.problem.hashes:
            before = self._set_aside(before)
        if "problem" in before and before["problem"]["simulator_file_hash"] != code:
            _log.warning(
                "The simulator's code has changed, but its outputs across the ranges have not, so "
                "the stored runs are kept. If it now differs outside them, choose another --out."
            )
        versions = {"ibfu-sweep": __version__, "python": platform.python_version()}
        manifest = before | {
            "format_version": FORMAT_VERSION,
            "study": study.document(),
            "hashes": study.problem.hashes,
            "edition": study.problem.edition,
            "versions": versions | {name: version(name) for name in _PACKAGES},
            "problem": problem,
        }
        self.begin(study)
        if "problem" not in before or not self.folder.data_path.exists():
            write_data(self.folder.data_path, study.problem)
        write_json(self.folder.manifest_path, manifest)

    def _set_aside(self, manifest: dict[str, Any]) -> dict[str, Any]:
        """All that rests on the simulations so far. Their runs stay in the tables.

        If this is cut short, doing it again is harmless.
        """
        folder, problem = self.folder, self.folder.problem()
        earlier = Folder(folder.path, problem.edition)
        self.gather()
        mark = {"simulations": problem.simulated, "edition": problem.edition}
        if rows := [
            row if row.get("edition") else row | mark for row in folder.run_rows().values()
        ]:
            tables.write_runs(folder.table_path("runs"), rows)
        for path in (earlier.manifest_path, folder.manifest_path):
            write_json(path, manifest | {"edition": problem.edition})
        if earlier.data_path.exists():
            remove(folder.data_path)
        for path, kept in zip(folder.of_edition(), earlier.of_edition(), strict=True):
            with writing(path), suppress(FileNotFoundError):
                path.replace(kept)
        _log.warning(
            f"Simulations were added to the {problem.simulated} that the folder had. Its "
            f"{len(rows)} earlier runs stay, as edition {problem.edition}, and are not reused."
        )
        return {}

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
        others = [
            each for each in self.folder.every_plan().values() if each.command != plan.command
        ]
        content = {each.command: asdict(each) for each in [*others, plan]}
        for each in content.values():
            del each["command"]
        write_json(self.folder.plans_path, content)

    def add(self, *records: journal.Record) -> None:
        for record in records:
            if record.row and record.draws:
                cache.keep_draws(self.folder, record.row["run_id"], record.draws)
        if self._held is not None:
            self._held += records
        elif records:
            journal.append(self.folder.journal_path, *records)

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
            tables.write_runs(folder.table_path("runs"), rows.values())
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
        mend(folder)
        writer = Writer(folder)
        writer.describe(study)
        try:
            yield writer
        except BaseException:
            with suppress(StorageError):  # the journal keeps everything
                writer.gather()
            raise
        writer.gather()
