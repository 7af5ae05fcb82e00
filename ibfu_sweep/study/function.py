"""A user's Python function in the role of the simulator."""

import hashlib
import importlib
import importlib.util
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.linalg import Array
from ..errors import InputError, suggest
from .neighbours import Carried, Sources, recording

Function = Callable[[Array, Array], Any]
_SAMPLE = 128  # rows
_TOLERANCE = 1e-6  # which processors of different kinds keep to


class UserFunction:
    """eta(x, theta) in the user's units, from a callable, "file.py:name" or "module:name".

    It is called with the free parameters. `fixed` has the others, by their columns in the source's.
    """

    def __init__(self, source: str | Function, fixed: Mapping[int, float] | None = None) -> None:
        self.source, self.fixed = source, dict(sorted((fixed or {}).items()))
        self._function = None if isinstance(source, str) else source
        # What its file and their neighbours held when it was checked, and some of its outputs then.
        self._code: bytes | None = None
        self._neighbours: Sources = {}
        self._sample: tuple[Array, Array, Array] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"_function": None} if isinstance(self.source, str) else {})

    def __str__(self) -> str:
        if isinstance(self.source, str):
            return self.source
        return getattr(self.source, "__name__", type(self.source).__name__)

    def __call__(self, x: Array, theta: Array, outputs: int = 1) -> Array:
        """(rows, outputs)."""
        if self._function is None:
            if self._neighbours:
                sys.meta_path.insert(0, Carried(self._neighbours))
            self._function = _load(str(self.source), self._read())
        if self.fixed:
            before = [column - count for count, column in enumerate(self.fixed)]
            theta = np.insert(np.asarray(theta, float), before, list(self.fixed.values()), axis=1)
        try:
            values = np.asarray(self._function(x, theta))
        except SystemExit as error:
            raise InputError(f"the simulator {self} called sys.exit({error.code!r})") from None
        shapes = [(len(x),)] * (outputs == 1) + [(len(x), outputs)]
        if values.shape not in shapes or values.dtype.kind not in "fiu":
            each = "one real number" if outputs == 1 else f"the {outputs} outputs"
            raise InputError(
                f"the simulator {self} must return {each} for each row of x, shape "
                f"{shapes[0]}, but returned {values.dtype} of shape {values.shape}"
                + ". The two parts of a complex one can be two outputs"
                * (values.dtype.kind == "c")
            )
        return values.astype(float).reshape(len(x), outputs)

    def first_outputs(self, x: Array, theta: Array, outputs: int) -> Array:
        """It keeps the code that gave them, and a few of them to know itself by."""
        where = self.source.rpartition(":")[0] if isinstance(self.source, str) else ""
        own = where.endswith(".py")
        with recording(Path(where).parent, self._neighbours) if own else nullcontext():
            values = self(x.copy(), theta.copy(), outputs)
        x, theta = x[:_SAMPLE], theta[:_SAMPLE]
        self._sample = x, theta, self(x.copy(), theta.copy(), outputs)
        return values

    def change(self) -> str | None:
        """How it differs now, as it may if it reads a file, or is in a module that was edited."""
        if self._sample is None:
            return None
        x, theta, before = self._sample
        try:
            with warnings.catch_warnings(action="ignore"):
                now = self(x.copy(), theta.copy(), before.shape[1])
        except Exception as error:
            return f"raises {type(error).__name__}: {error}"
        scale = np.abs(np.nan_to_num(before, posinf=0, neginf=0)).max(0)
        same = np.allclose(now, before, _TOLERANCE, _TOLERANCE * scale, equal_nan=True)
        return None if same else "gives other outputs"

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
