"""A user's Python function in the role of the simulator."""

import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.linalg import Array
from ..errors import InputError, suggest

Function = Callable[[Array, Array], Any]


class UserFunction:
    """eta(x, theta) in the user's units, from a callable, "file.py:name" or "module:name".

    It is called with the free parameters. `fixed` has the others, by their columns in the source's.
    """

    def __init__(self, source: str | Function, fixed: Mapping[int, float] | None = None) -> None:
        self.source, self.fixed = source, dict(sorted((fixed or {}).items()))
        self._function = None if isinstance(source, str) else source

    def __reduce__(self) -> tuple[type["UserFunction"], tuple[Any, ...]]:
        # A worker loads the file for itself.
        return UserFunction, (self.source, self.fixed)

    def __str__(self) -> str:
        if isinstance(self.source, str):
            return self.source
        return getattr(self.source, "__name__", type(self.source).__name__)

    def __call__(self, x: Array, theta: Array, outputs: int = 1) -> Array:
        """(rows, outputs)."""
        if self._function is None:
            self._function = _load(str(self.source))
        if self.fixed:
            before = [column - count for count, column in enumerate(self.fixed)]
            theta = np.insert(np.asarray(theta, float), before, list(self.fixed.values()), axis=1)
        values = np.asarray(self._function(x, theta))
        shapes = [(len(x),)] * (outputs == 1) + [(len(x), outputs)]
        if values.shape not in shapes or values.dtype.kind not in "fiu":
            each = "one real number" if outputs == 1 else f"the {outputs} outputs"
            raise InputError(
                f"the simulator {self} must return {each} for each row of x, shape "
                f"{shapes[0]}, but returned {values.dtype} of shape {values.shape}"
            )
        return values.astype(float).reshape(len(x), outputs)

    def file_hash(self) -> str | None:
        where = self.source.rpartition(":")[0] if isinstance(self.source, str) else ""
        if not where.endswith(".py"):
            return None
        return hashlib.sha256(Path(where).read_bytes()).hexdigest()


def _load(source: str) -> Function:
    where, _, name = source.rpartition(":")
    if where.endswith(".py") and not Path(where).is_file():
        raise InputError(f"problem.simulator: there is no file {where}")
    try:
        module = _run(Path(where)) if where.endswith(".py") else importlib.import_module(where)
    except (Exception, SystemExit) as error:
        raise InputError(f"importing {where} raised {type(error).__name__}: {error}") from error
    function = getattr(module, name, None)
    if not callable(function):
        others = [key for key, value in vars(module).items() if callable(value)]
        hint = suggest(name, others) if others else ""
        raise InputError(f"{where} has no function {name!r}. {hint}".strip())
    return function


def _run(path: Path) -> object:
    """Import a file under a name of its own, with its neighbours importable."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    name = "ibfu_simulator_" + hashlib.sha256(bytes(path)).hexdigest()[:12]
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None))
    module.__file__ = str(path)
    sys.modules[name] = module
    # Compiled from the source: cached bytecode can miss an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
