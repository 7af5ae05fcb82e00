"""Reading TOML documents into validated models, with errors that a user can follow."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import InputError, suggest

Document = TypeVar("Document", bound=BaseModel)


class Section(BaseModel):
    """A table of a document. Unknown keys are refused, and text is never taken for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


def as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error


def plain(value: Any) -> Any:
    """A copy in the types that TOML has, for documents written in Python."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def expand(text: str, key: str) -> str:
    """With ~ and $VARIABLES replaced."""
    expanded = os.path.expandvars(os.path.expanduser(text))  # noqa: PTH111 (not always a path)
    for name in re.findall(r"\$\{?([A-Z_][A-Z0-9_]*)\b", text):
        if name not in os.environ:
            raise InputError(f"{key} uses ${name}, which is not set")
    return expanded


def validate(model: type[Document], content: object, label: str, prefix: str = "") -> Document:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors():
            keys, options = _trace(model, fault["loc"])
            place = prefix + ".".join(keys)
            if fault["type"] == "extra_forbidden":
                message = f"unknown key {place}. {suggest(keys[-1], options)}"
            elif fault["type"] == "missing":
                message = f"{place} is required"
            else:
                reason = fault["msg"].removeprefix("Value error, ")
                if fault["type"] in ("model_type", "dict_type"):
                    reason = "expected a table"
                message = reason[0].lower() + reason[1:]
                message = f"{place} = {fault['input']!r}: {message}" if place else message
            faults.setdefault(place, message)
        raise InputError("\n".join(f"{label}: {each}" for each in faults.values())) from None


def _trace(model: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[str], list[str]]:
    """The keys in an error's location, and the keys that are valid beside the last one."""
    keys: list[str] = []
    options: list[str] = []
    kind: Any = model
    for part in location:
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            fields = {field.alias or name: field for name, field in kind.model_fields.items()}
            options = list(fields)
            kind = fields[str(part)].annotation if part in fields else None
            inner = [each for each in get_args(kind) if each is not type(None)]
            if len(inner) == 1 and type(None) in get_args(kind):
                kind = inner[0]
        elif getattr(kind, "__origin__", None) is dict:
            kind = get_args(kind)[1]
        else:
            break  # what follows names a branch of a union, or an item of a list
        keys.append(str(part))
    return keys, options
