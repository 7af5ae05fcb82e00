"""The errors that a user can act on. Each message names the cause."""

import difflib
import signal
from collections.abc import Iterable


class InputError(ValueError):
    """The study, the data or an argument is at fault. Nothing was run or changed.

    Example:
        >>> ibfu_sweep.load_study("drop", {"prior.kapa_sigma": 0.1})
        Traceback (most recent call last):
        ibfu_sweep.errors.InputError: ...Did you mean 'kappa_sigma'?
    """


class ClusterError(RuntimeError):
    """Workers could not be started or kept. Finished runs are safe.

    Example:
        >>> ibfu_sweep.sweep("drop", cluster={"interface": "ib9", "tls": False}, progress=False)
        Traceback (most recent call last):
        ibfu_sweep.errors.ClusterError: cannot listen on the profile's interface: ...
    """


class StorageError(OSError):
    """The results folder could not be written. What it held is safe.

    Example:
        >>> ibfu_sweep.init("/dev/null/drop", example="drop")
        Traceback (most recent call last):
        ibfu_sweep.errors.StorageError: cannot write /dev/null/drop/drops.csv: ...
    """


class Interrupted(KeyboardInterrupt):
    """A signal stopped the work. Finished runs are safe."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.signal = number


def suggest(word: str, options: Iterable[str]) -> str:
    """A sentence that offers the nearest of `options`, or else lists them."""
    known = {option.casefold(): option for option in options}
    if close := difflib.get_close_matches(word.casefold(), known, n=1):
        return f"Did you mean {known[close[0]]!r}?"
    return f"Choose from: {', '.join(known.values())}."
