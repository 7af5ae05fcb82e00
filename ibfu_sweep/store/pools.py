"""Work on runs that are not finished, which is kept so that an interruption does not lose it.

An anchor's draws are <name>-<number>.npz, and fits that wait for folds are in <name>.waits.
All of it is removed when the command ends, and none of it is a result.
"""

import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from ..engine.linalg import Array
from ..errors import InputError
from . import journal
from .files import remove, writing
from .problem import read_arrays, write_arrays


class PoolStore:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "pools"

    def begun(self) -> set[str]:
        """The names that have anchors or fits that wait."""
        files = [*self.path.glob("*.npz"), *self.path.glob("*.waits")]
        return {path.stem.partition("-")[0] for path in files}

    def has_anchors(self, name: str) -> bool:
        return self._anchor(name, 0).exists()

    def anchors(self, name: str) -> list[dict[str, Array]]:
        """In the order in which they were made, up to any that is missing or damaged."""
        found: list[dict[str, Array]] = []
        with suppress(InputError):
            while (path := self._anchor(name, len(found))).exists():
                found.append(read_arrays(path))
        return found

    def keep_anchor(self, name: str, number: int, arrays: dict[str, Array]) -> None:
        write_arrays(self._anchor(name, number), arrays)

    def drop_anchors(self, name: str) -> None:
        for path in self.path.glob(f"{name}-*.npz"):
            remove(path)

    def trim(self, most_bytes: float, spared: Collection[str]) -> None:
        """Drop the oldest anchors, but for those with the `spared` names."""
        files = sorted((each.stat().st_mtime_ns, each) for each in self.path.glob("*.npz"))
        excess = sum(path.stat().st_size for _, path in files) - most_bytes
        for _, path in files:
            if excess > 0 and path.stem.partition("-")[0] not in spared:
                excess -= path.stat().st_size
                remove(path)

    def waiting(self, name: str) -> list[journal.Record]:
        return list(journal.read(self.path / f"{name}.waits"))

    def keep_waiting(self, name: str, *records: journal.Record) -> None:
        with writing(self.path):
            self.path.mkdir(exist_ok=True)
        journal.append(self.path / f"{name}.waits", *records)

    def clear(self) -> None:
        with writing(self.path), suppress(FileNotFoundError):
            shutil.rmtree(self.path)

    def _anchor(self, name: str, number: int) -> Path:
        return self.path / f"{name}-{number}.npz"
