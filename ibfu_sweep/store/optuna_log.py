"""Where an Optuna study is kept."""

import os
from dataclasses import dataclass
from pathlib import Path

from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend

from ..documents import expand
from ..errors import InputError
from .files import require_held, writing
from .folder import Folder


@dataclass(frozen=True)
class _FoldersLock:
    """The folder's lock already makes the driver the only writer."""

    path: Path

    def acquire(self) -> bool:
        require_held(self.path)
        return True

    def release(self) -> None:
        pass


def open_storage(folder: Folder, url: str | None) -> BaseStorage:
    if url:
        url = expand(url, "optimize.storage")
        try:
            return RDBStorage(url)
        except Exception as error:  # each database driver has its own
            raise InputError(f"cannot open optimize.storage: {error}") from error
    path = folder.optuna_path
    with writing(path):
        path.with_name(f"{path.name}.lock").unlink(missing_ok=True)
        if path.exists():  # Optuna reads past a torn last line, but its next write would seal it in
            os.truncate(path, path.read_bytes().rfind(b"\n") + 1)
        return JournalStorage(JournalFileBackend(str(path), lock_obj=_FoldersLock(path)))  # type: ignore[arg-type]
