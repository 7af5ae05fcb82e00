"""Writing a file so that a crash leaves either the old one or the new."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, StorageError

PARTIAL = ".partial"
# Each results folder that this process holds, and a directory in it that is this process's own. A
# driver that takes the folder over removes that directory. Files are replaced from within it, so
# even a write that was under way then fails (fencing).
held: dict[Path, Path] = {}


def superseded(folder: Path) -> bool:
    return folder in held and not held[folder].is_dir()


def require_held(path: Path) -> None:
    if folder := next((each for each in [path, *path.parents] if superseded(each)), None):
        raise StorageError(
            f"another driver has taken over {folder}, so this one stops and writes no more"
        )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain any failure to write `path`."""
    require_held(path)
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        require_held(path)
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise StorageError(
            f"cannot write {path}: {reason}. What was stored is safe. "
            "Put that right, then run the same command again"
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path, which takes the place of `path` if the block succeeds."""
    temporary = _beside(path)
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
            _sync_directory(path.parent)
    finally:
        with suppress(OSError):
            temporary.unlink()


def remove(path: Path) -> None:
    with writing(path):
        try:
            path.replace(temporary := _beside(path))
        except FileNotFoundError:
            require_held(path)
        else:
            temporary.unlink()


def _beside(path: Path) -> Path:
    return held.get(path.parent, path.parent) / f".{path.name}.{secrets.token_hex(4)}{PARTIAL}"


def _sync_directory(path: Path) -> None:
    with suppress(OSError):  # some file systems cannot
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(_finite(content), indent=1, allow_nan=False) + "\n")


def _finite(value: Any) -> Any:
    """JSON has no infinity, so it is written as text."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return str(value) if isinstance(value, float) and abs(value) == float("inf") else value


def read_json(path: Path) -> dict[str, Any]:
    """Empty if there is no such file."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} was not written by ibfu-sweep")
    return content
