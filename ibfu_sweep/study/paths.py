"""Making a study's paths absolute, so that it means the same wherever it is run."""

from pathlib import Path

import pandas as pd

from ..documents import expand
from ..errors import InputError
from .schema import StudyFile

TABLES = ("observations", "simulations", "truth", "noise_covariance")
_CURVES = ("simulated_curves", "observed_curves")


def resolved(file: StudyFile, base: Path) -> StudyFile:
    sources = {key: _table(getattr(file.problem, key), key, base) for key in TABLES}
    sources["simulator"] = _simulator(file.problem.simulator, base)
    sources["outputs"] = {
        name: each.model_copy(update={k: _table(getattr(each, k), k, base) for k in _CURVES})
        for name, each in file.problem.outputs.items()
    }
    if program := file.program:
        templates = {k: _of_program(v, base) for k, v in program.templates.items()}
        files = [_of_program(each, base) for each in program.files]
        program = program.model_copy(update={"templates": templates, "files": files})
    problem = file.problem.model_copy(update=sources)
    return file.model_copy(update={"problem": problem, "program": program})


def _of_program(text: str, base: Path) -> str:
    """A link keeps its own name, since a run's copy takes that."""
    path = base / text if (base / text).exists() else base / expand(text, "[program]")
    return str(path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name)


def _path(text: str, key: str, base: Path) -> str:
    # A name that exists as written is not searched for variables.
    written = base / text
    return str((written if written.exists() else base / expand(text, f"problem.{key}")).resolve())


def _table(source: object, key: str, base: Path) -> object:
    if isinstance(source, pd.DataFrame) or source is None:
        return source
    if isinstance(source, str):
        return _path(source, key, base)
    if isinstance(source, list) and source and all(isinstance(each, str) for each in source):
        return [_path(each, key, base) for each in source]
    if key == "noise_covariance" and isinstance(source, list) and source:
        return pd.DataFrame(source)  # a matrix, given from Python
    if isinstance(source, list) and source and key in TABLES[:2]:
        if all(isinstance(each, dict) and isinstance(each.get("file"), str) for each in source):
            return [each | {"file": _path(each["file"], key, base)} for each in source]
        raise InputError(
            f'each entry of problem.{key} must be a path, or each a {{ file = "..." }}'
        )
    raise InputError(f"problem.{key} must be a path, a list of paths or a DataFrame")


def _simulator(source: object, base: Path) -> object:
    if source is None or callable(source):
        return source
    where, _, name = source.rpartition(":") if isinstance(source, str) else ("", "", "")
    if not where or not name.isidentifier():
        raise InputError(f'problem.simulator must look like "model.py:eta", not {source!r}')
    return f"{_path(where, 'simulator', base)}:{name}" if where.endswith(".py") else source
