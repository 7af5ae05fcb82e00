"""All that a run's folder is given, read and checked before any run."""

import hashlib
import json
import shutil
import stat
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..study.schema import ProgramSection
from . import templates
from .mpi import LAUNCHER
from .templates import Value

VALUES = "values.json"
STDOUT, STDERR = "stdout.log", "stderr.log"


class Template(NamedTuple):
    source: str
    content: bytes
    mode: int


@dataclass(frozen=True)
class Deck:
    command: str
    templates: dict[str, Template]  # by their names in a run's folder
    files: dict[str, Path]  # likewise
    results: str
    timeout_s: float
    cores: int  # of each rank
    ranks: int
    parts: dict[str, str]  # a hash of each thing that decides a run's result

    @classmethod
    def read(cls, section: ProgramSection) -> "Deck":
        results = section.results or STDOUT
        if templates.names_in(section.command.encode(), ()):
            raise InputError(
                "program.command has a {{ name }} in it, but values never reach the shell. "
                f"Put it in a template, or read {VALUES}"
            )
        for name in [*section.templates, results]:
            path = Path(name)
            if path.is_absolute() or ".." in path.parts or not path.parts:
                raise InputError(f"[program] names {name!r}, which is not within a run's folder")
        names = [*section.templates, *(Path(each).name for each in section.files), results]
        for name in (each for each in names if names.count(each) > 1):
            raise InputError(f"[program] gives a run's folder two files called {name!r}")
        try:
            read = {
                name: Template(source, (path := Path(source)).read_bytes(), path.stat().st_mode)
                for name, source in section.templates.items()
            }
            files = {Path(each).name: Path(each) for each in section.files}
            parts = {f"the file {name}": _of_tree(path) for name, path in files.items()}
        except OSError as error:
            raise InputError(f"[program] needs {error.filename}: {error.strerror}") from error
        parts |= {f"the template of {name}": _hash(each.content) for name, each in read.items()}
        parts |= {"the command": _hash(section.command.encode())}
        parts |= {"the name of the results": _hash(results.encode())}
        limits = section.timeout_s, section.cores, section.ranks
        return cls(section.command, read, files, results, *limits, parts)

    @cached_property
    def version(self) -> str:
        return _hash(json.dumps(self.parts, sort_keys=True).encode())

    def changes(self, before: Mapping[str, str]) -> list[str]:
        return [
            part for part in {**before, **self.parts} if before.get(part) != self.parts.get(part)
        ]

    def filled(self, values: Mapping[str, Value], run: int) -> dict[str, bytes]:
        known = {"run": run, "cores": self.cores, "ranks": self.ranks, **values}
        return {k: templates.fill(v.content, known, v.source) for k, v in self.templates.items()}

    def notes(self, names: list[str]) -> list[str]:
        """Of those that no template uses, and of ranks that nothing starts."""
        whole, notes = b"\n".join(each.content for each in self.templates.values()), []
        for name in (
            k for k in names if self.templates and k not in templates.names_in(whole, names)
        ):
            found = templates.in_another_style(whole, name)
            hint = f"Write {{{{ {name} }}}} for {found}" if found else f"It is only in {VALUES}"
            notes.append(f"No template has {{{{ {name} }}}}, so it may have no effect. {hint}.")
        # A file of the deck's may be a script that does.
        if (
            self.ranks > 1
            and not self.files
            and not LAUNCHER.search(self.command.encode() + b" " + whole)
        ):
            notes.append(
                f"program.ranks is {self.ranks}, but nothing starts them with mpirun or srun. "
                "A bare MPI binary runs as one rank."
            )
        return notes

    def copy_files(self, folder: Path) -> dict[str, Path]:
        """With their modes."""
        for name, path in self.files.items():
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / name)
        return {name: folder / name for name in self.files}

    def require_unchanged(self) -> None:
        """The copies of its files must be what was checked."""
        for name, path in self.files.items():
            if not path.exists() or _of_tree(path) != self.parts[f"the file {name}"]:
                raise InputError(
                    f"{path} is not the {name} that was checked: one of them has been edited. "
                    f"Remove {path.parent}, and run the command again"
                )

    def write(self, folder: Path, values: Mapping[str, Value], run: int) -> None:
        self.copy_files(folder)
        if not (folder / VALUES).exists():
            (folder / VALUES).write_text(json.dumps(values, indent=1) + "\n")
        for name, content in self.filled(values, run).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            (folder / name).chmod(stat.S_IMODE(self.templates[name].mode) | stat.S_IWUSR)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _of_tree(path: Path) -> str:
    if path.is_dir():
        inner = [each for each in sorted(path.iterdir()) if each.name != "__pycache__"]
        return _hash(json.dumps([(each.name, _of_tree(each)) for each in inner]).encode())
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]
