"""Handing work to an executor, while watching the signals, the folder and the progress."""

import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..cluster.activity import listening
from ..cluster.executor import Executor, Work
from ..cluster.thread import run_in_thread
from ..errors import Interrupted
from ..search.source import Counts
from ..store.files import require_held, writing
from ..store.folder import Folder
from ..store.lock import cancel_requested
from .progress import Progress
from .signals import Signals
from .stall import Stall

_LOOK_EVERY_S = 0.2  # at the folder, whose file system may be shared


@dataclass
class Execution:
    folder: Folder
    signals: Signals
    progress: Progress
    executor: Executor | None  # None: in a thread of this process

    def run(
        self, work: Work, context: Any, timeout_s: float, watch: Callable[[int], tuple[Counts, int]]
    ) -> None:
        """`watch` is told the cores at work. It gives the counts, and how many tasks have ended."""
        folder, executor, progress = self.folder, self.executor, self.progress
        stall, looked = Stall(folder, progress), 0.0

        def tick(cores: int) -> None:
            nonlocal looked
            self.signals.check()
            counts, ended = watch(cores)
            if time.monotonic() > looked + _LOOK_EVERY_S:
                looked = time.monotonic()
                require_held(folder.path)
                if cancel_requested(folder):
                    raise Interrupted(signal.SIGINT)
                if executor:
                    stall.watch(ended, cores, executor.hold_up)
            progress.update(counts, cores)

        self.signals.defer()
        with progress.showing(), listening(progress.hear), writing(folder.path):
            (executor.run if executor else run_in_thread)(work, context, timeout_s, tick)
