"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich import progress as bars
from rich.console import Console

from ..search.source import Counts

_FIRST_GAP_S, _LONGEST_GAP_S = 5, 30  # between the lines in a log, which grows by a quarter


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    def __init__(self, command: str, shown: bool) -> None:
        self.command, self.shown = command, shown
        self._bar: bars.Progress | None = None
        self.under_way = 0.0  # how many runs' worth of work is done on those that are unfinished
        self._first: tuple[float, float] | None = None  # when workers came, and the work done
        self._next_line, self._gap_s = 0.0, float(_FIRST_GAP_S)
        self._latest: tuple[Counts, int] | None = None
        self._activity, self._drawn = "", 0.0

    def say(self, message: str) -> None:
        if self.shown:
            with suppress(OSError):  # a full disk, or a closed terminal
                print(message, file=sys.stderr, flush=True)

    @contextmanager
    def showing(self) -> Iterator[None]:
        if not (self.shown and sys.stderr.isatty()):
            yield
            return
        columns = bars.BarColumn(), bars.TextColumn("{task.description}", markup=False)
        with bars.Progress(*columns, console=Console(stderr=True), transient=True) as self._bar:
            self._bar.add_task("")
            yield

    def hear(self, activity: str) -> None:
        """What a task is doing. With no workers, nothing else would show it until that ends."""
        self._activity = activity
        if self._latest and time.monotonic() > self._drawn + 1:
            self.update(*self._latest)

    def update(self, counts: Counts, cores: int) -> None:
        now, finished = time.monotonic(), counts.done + counts.failed
        if self._latest and self._latest[0] != counts:
            self._activity = ""
        self._latest, self._drawn = (counts, cores), now
        parts = [f"{self.command}: {finished} of {counts.total}"]
        done = min(finished + self.under_way, counts.total)
        parts += [f"{done / counts.total:.0%} of the work"] if done >= finished + 1 else []
        parts += [f"{counts.failed} failed"] * bool(counts.failed)
        parts += [f"{counts.unconverged} unconverged"] * bool(counts.unconverged)
        parts.append(f"{cores} worker{'s' * (cores > 1)}" if cores else "waiting for workers")
        if cores and not self._first:
            self._first = now, done
        if self._first and done > self._first[1]:
            pace = (now - self._first[0]) / (done - self._first[1])
            parts.append(f"about {duration(pace * (counts.total - done))} left")
        text = ", ".join(parts) + f": {self._activity}" * bool(self._activity)
        if self._bar:
            self._bar.update(bars.TaskID(0), total=counts.total, completed=done, description=text)
        elif now >= self._next_line:
            self._next_line = now + self._gap_s
            self._gap_s = min(1.25 * self._gap_s, _LONGEST_GAP_S)
            self.say(text)
