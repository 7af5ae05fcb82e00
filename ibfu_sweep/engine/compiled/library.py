"""Load the compiled loops, if they were built, and hand them arrays."""

import ctypes
import re
import zlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

_HERE = Path(__file__).parent
_SCALARS: dict[str, Any] = {"long": ctypes.c_long, "double": ctypes.c_double}


@cache
def _load() -> ctypes.CDLL | str:
    def built(name: str) -> ctypes.CDLL | None:
        found = find_spec(f"{__package__}._{name}")
        return ctypes.CDLL(found.origin) if found else None

    if not (library := built("portable")):
        return "ibfu-sweep was installed without GCC or Clang, so it has no compiled loops"
    if library.has_avx2():
        library = built("avx2") or library
    sources = b"".join(map(Path.read_bytes, sorted(_HERE.glob("*.[ch]"))))
    if ctypes.c_uint32.in_dll(library, "digest").value != zlib.crc32(sources):
        return "the compiled loops are older than their source: install ibfu-sweep again"
    return library


def why_missing() -> str | None:
    return found if isinstance(found := _load(), str) else None


def has_coroutines() -> bool:
    return not isinstance(found := _load(), str) and bool(found.has_coroutines())


def call(name: str, *arguments: "Record | np.ndarray | int | None") -> None:
    """Arrays must be of doubles, in C order."""
    if getattr(_load(), name)(*map(_argument, arguments)):
        raise MemoryError


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous and value.dtype == float
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, Record):
        return ctypes.byref(value.structure)
    return None if value is None else ctypes.c_long(value)


class Record:
    """One of the structures of arrays.h. It keeps its arrays, as attributes."""

    def __init__(self, kind: str, **values: Any) -> None:
        structure, arrays = _layouts()[kind]
        for name, dtype in arrays.items():
            vars(self)[name] = array = np.ascontiguousarray(values[name], dtype)
            values[name] = array.ctypes.data
        self.structure = structure(*(values.pop(name) for name, _ in structure._fields_))
        assert not values, values

    def __getattr__(self, name: str) -> Any:
        return getattr(self.structure, name)


@cache
def _layouts() -> dict[str, tuple[Any, dict[str, Any]]]:
    """Each structure's class, and the type of each of its arrays."""
    text, layouts = re.sub("//.*", "", (_HERE / "arrays.h").read_text()), {}
    for body, kind in re.findall(r"typedef struct \{(.*?)\} (\w+);", text, re.DOTALL):
        fields, arrays = [], {}
        for scalar, star, names in re.findall(r"(\w+) (\*?)([\w, ]+);", body):
            for name in names.split(", "):
                fields.append((name, ctypes.c_void_p if star else _SCALARS[scalar]))
                if star and scalar in _SCALARS:
                    arrays[name] = _SCALARS[scalar]
        layouts[kind] = type(kind, (ctypes.Structure,), {"_fields_": fields}), arrays
    return layouts


def padded(values: np.ndarray, axes: int = 1, multiple: int = 4, fill: float = 0.0) -> np.ndarray:
    """With its last `axes` lengthened to a multiple."""
    shape = [*values.shape[:-axes], *(size + -size % multiple for size in values.shape[-axes:])]
    longer = np.full(shape, fill)
    longer[tuple(map(slice, values.shape))] = values
    return longer
