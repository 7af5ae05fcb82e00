"""Load the compiled kernels, if they were built and give the right answers."""

import logging
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from .agreement import first_disagreement

_log = logging.getLogger("ibfu_sweep")  # what the engine's own log hears is only progress


def _load() -> tuple[Any, str | None]:
    try:
        module = import_module("._portable", __package__)
    except ImportError:
        return None, (
            "ibfu-sweep was installed without GCC or Clang, or without Python's headers, "
            "so it has no compiled loops"
        )
    with suppress(ImportError):  # an old compiler may not know the widest instructions
        module = import_module(f"._{module.widest}", __package__)
    sources = b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.[ch]"))))
    if module.digest != zlib.crc32(sources):
        return None, "the compiled loops are older than their source: install ibfu-sweep again"
    if wrong := first_disagreement(module):
        reason = f"the compiled loops disagree with NumPy on {wrong}, and are not used"
        _log.warning(f"Fits will be slower, since {reason}. Install again with GCC or Clang.")
        return None, reason
    return module, None


# The functions that library.c lists, or None.
loops, _reason = _load()


def why_missing() -> str | None:
    return _reason
