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

    def __init__(
        self,
        source: str | Function,
        fixed: Mapping[int, float] | None = None,
        code: bytes | None = None,
    ) -> None:
        """`code` is what the source's file held when it was first read."""
        self.source, self.fixed, self._code = source, dict(sorted((fixed or {}).items())), code
        self._function = None if isinstance(source, str) else source

    def __reduce__(self) -> tuple[type["UserFunction"], tuple[Any, ...]]:
        return UserFunction, (self.source, self.fixed, self._code)

    def __str__(self) -> str:
        if isinstance(self.source, str):
            return self.source
        return getattr(self.source, "__name__", type(self.source).__name__)

    def __call__(self, x: Array, theta: Array, outputs: int = 1) -> Array:
        """(rows, outputs)."""
        if self._function is None:
            self._function = _load(str(self.source), self._read())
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
        return None if (code := self._read()) is None else hashlib.sha256(code).hexdigest()

    def _read(self) -> bytes | None:
        """Only once, so that every run has the code that was checked, wherever it is made."""
        where = self.source.rpartition(":")[0] if isinstance(self.source, str) else ""
        if self._code is None and where.endswith(".py"):
            if not Path(where).is_file():
                raise InputError(f"problem.simulator: there is no file {where}")
            self._code = Path(where).read_bytes()
        return self._code


def _load(source: str, code: bytes | None) -> Function:
    where, _, name = source.rpartition(":")
    try:
        module = importlib.import_module(where) if code is None else _run(Path(where), code)
    except (Exception, SystemExit) as error:
        raise InputError(f"importing {where} raised {type(error).__name__}: {error}") from error
    function = getattr(module, name, None)
    if not callable(function):
        others = [key for key, value in vars(module).items() if callable(value)]
        hint = suggest(name, others) if others else ""
        raise InputError(f"{where} has no function {name!r}. {hint}".strip())
    return function


def _run(path: Path, code: bytes) -> object:
    """Import a file under a name of its own, with its neighbours importable."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    name = "ibfu_simulator_" + hashlib.sha256(bytes(path)).hexdigest()[:12]
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None))
    module.__file__ = str(path)
    sys.modules[name] = module
    # Compiled from the source: cached bytecode can miss an edit made within the same second.
    exec(compile(code, path, "exec"), vars(module))
    return module
