"""The errors that a user can act on. Each message names the cause."""

import difflib
import signal
from collections.abc import Iterable


class InputError(ValueError):
    """The study, the data or an argument is at fault. Nothing was run or changed."""


class ClusterError(RuntimeError):
    """Workers could not be started or kept. Finished runs are safe."""


class StorageError(OSError):
    """The results folder could not be written. What it held is safe."""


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
