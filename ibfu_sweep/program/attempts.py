"""Making one run, each try in a new folder. A try that finished is found, and never made again."""

import io
import itertools
import json
import os
import signal
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from . import mpi, supervisor
from .deck import STDERR, STDOUT, Deck
from .results import Columns, Expected, Failed, Unreadable, read_results
from .templates import Value

_ASKED, _ENDED = ".ibfu-asked.json", ".ibfu-ended.json"
_NOT_RUN = (126, 127)  # the shell's statuses for a command that it cannot find or execute
_MOST_CARRIED = 200e6  # bytes


class Run(NamedTuple):
    number: int
    round: int
    values: tuple[tuple[str, Value], ...]
    tried: str = ""  # the folder of the try that is stored as failed, if any


class Ending(NamedTuple):
    folder: str
    seconds: float
    columns: Columns | None = None
    error: str | None = None
    of_deck: bool = False  # whether the fault would be the same at any values


@dataclass(frozen=True)
class Program:
    deck: Deck
    expected: Expected
    home: Path  # of the runs' folders
    # For workers that may not see the results folder: a file that shows whether they do, and the
    # deck's files as an archive.
    sign: Path | None = None
    carried: bytes | None = None

    def portable(self, sign: Path) -> "Program":
        inner = (each for path in self.deck.files.values() for each in [path, *path.rglob("*")])
        if sum(each.stat().st_size for each in inner) > _MOST_CARRIED:
            return replace(self, sign=sign)
        with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w", dereference=True) as tar:
            for name, path in self.deck.files.items():
                tar.add(path, name)
        return replace(self, sign=sign, carried=archive.getvalue())

    def finished(self, run: Run) -> Ending | None:
        for folder in self._folders(run):
            if not folder.exists():
                return None
            if (ending := self._ending(run, folder)) is not None:
                return ending
        return None

    def make(self, run: Run) -> Ending:
        if self.sign and not os.access(self.sign, os.F_OK):
            return self._make_elsewhere(run)
        if ending := self.finished(run):
            return ending
        folder = next(each for each in self._folders(run) if _made(each))
        self.deck.write(folder, dict(run.values), run.number)
        (folder / _ASKED).write_text(self._request(run))
        arguments = [str(folder / _ENDED), str(self.deck.timeout_s), self.deck.command]
        arguments += map(str, mpi.processors(self.deck.cores * self.deck.ranks))
        variables = mpi.environment(folder, self.deck.ranks, self.deck.cores)
        with (
            (folder / STDOUT).open("ab") as out,
            (folder / STDERR).open("ab") as errors,
            subprocess.Popen(
                [sys.executable, "-I", "-S", supervisor.__file__, *arguments],
                cwd=folder,
                env=variables | {"IBFU_RUN": str(run.number)},
                stdin=subprocess.PIPE,  # which closes if this process dies
                stdout=out,
                stderr=errors,
                start_new_session=True,
            ) as process,
        ):
            process.wait()
        if (ending := self._ending(run, folder)) is None:
            raise Cut(f"it was stopped from outside{_last_words(folder)}")
        return ending

    def _make_elsewhere(self, run: Run) -> Ending:
        """In a temporary folder, of which only the results are kept."""
        if self.carried is None:
            error = f"its worker cannot see {self.home}, and program.files are too large to send"
            return Ending("", 0.0, error=error, of_deck=True)
        with tempfile.TemporaryDirectory(prefix="ibfu-sweep-") as scratch:
            with tarfile.open(fileobj=io.BytesIO(self.carried)) as tar:
                tar.extraction_filter = lambda member, _: member  # it is our own archive
                tar.extractall(kept := Path(scratch) / "deck")
            deck = replace(self.deck, files={name: kept / name for name in self.deck.files})
            return Program(deck, self.expected, Path(scratch)).make(run)._replace(folder="")

    def _request(self, run: Run) -> str:
        return json.dumps({"deck": self.deck.version, "values": dict(run.values)})

    def _folders(self, run: Run) -> "itertools.chain[Path]":
        """Those after the try that failed."""
        first = int(run.tried.partition("-")[2] or 1) + 1 if run.tried else 1
        later = (self.home / f"{run.number:05}-{k}" for k in itertools.count(max(first, 2)))
        return itertools.chain([self.home / f"{run.number:05}"] * (first == 1), later)

    def _ending(self, run: Run, folder: Path) -> Ending | None:
        try:
            asked, ended = (folder / _ASKED).read_text(), json.loads((folder / _ENDED).read_text())
        except (FileNotFoundError, ValueError):
            return None
        if asked != self._request(run):
            return None
        code, ending = ended["code"], Ending(folder.name, ended["seconds"])
        if code is None:
            return ending._replace(
                error=f"it passed its timeout_s, and was ended{_last_words(folder)}"
            )
        if code:
            error = f"it ended with {_status(code)}{_last_words(folder)}"
            return ending._replace(error=error, of_deck=code in _NOT_RUN)
        try:
            return ending._replace(columns=read_results(folder / self.deck.results, self.expected))
        except (Failed, Unreadable) as error:
            return ending._replace(error=str(error))


class Cut(Exception):
    """A try that did not finish, through no fault of its own."""


def _made(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True)
    except FileExistsError:
        return False
    return True


def _status(code: int) -> str:
    number = -code if code < 0 else code - 128  # as the shell reports a signal
    named = number in signal.valid_signals()
    return f"signal {number} ({signal.strsignal(number)})" if named else f"exit status {code}"


def _last_words(folder: Path) -> str:
    """The last line that names an error, or else the last."""
    lines: list[str] = []
    for path in (folder / STDOUT, folder / STDERR):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 4000))
            lines += filter(str.strip, file.read().decode(errors="replace").splitlines())
    telling = [line for line in lines if "error" in line.lower()] or lines
    return f": {telling[-1].strip()[:300]}" if telling else ""
