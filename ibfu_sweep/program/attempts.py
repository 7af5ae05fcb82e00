"""Making one run, each try in a new folder. A try that finished is found, and never made again."""

import itertools
import json
import signal
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..environment import users_own
from . import supervisor
from .deck import STDERR, STDOUT, Deck
from .results import Columns, Expected, Failed, Unreadable, read_results
from .templates import Value

_ASKED, _ENDED = ".ibfu-asked.json", ".ibfu-ended.json"
_NOT_RUN = (126, 127)  # the shell's statuses for a command that it cannot find or execute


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

    def finished(self, run: Run) -> Ending | None:
        for folder in self._folders(run):
            if not folder.exists():
                return None
            if (ending := self._ending(run, folder)) is not None:
                return ending
        return None

    def make(self, run: Run) -> Ending:
        if ending := self.finished(run):
            return ending
        folder = next(each for each in self._folders(run) if _made(each))
        self.deck.write(folder, dict(run.values), run.number)
        (folder / _ASKED).write_text(self._request(run))
        arguments = [str(folder / _ENDED), str(self.deck.timeout_s), self.deck.command]
        with (
            (folder / STDOUT).open("ab") as out,
            (folder / STDERR).open("ab") as errors,
            subprocess.Popen(
                [sys.executable, "-I", "-S", supervisor.__file__, *arguments],
                cwd=folder,
                env=self._environment(run),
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

    def _environment(self, run: Run) -> Mapping[str, str]:
        cores = str(self.deck.cores)
        ours = {"IBFU_RUN": str(run.number), "IBFU_CORES": cores}
        return {"OMP_NUM_THREADS": cores} | users_own() | ours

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
