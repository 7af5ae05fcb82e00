"""Short runs in batches, where there are more workers than the driver could feed one by one."""

import time
import traceback
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the process that does the runs has no need of Dask, which is slow to import
    from ..cluster.dask_executor import Outcome, Work
    from ..store.writer import Writer

TASKS_PER_S = 50  # that the driver sends at most, if batching can keep it to that
_LARGEST = 32


@dataclass(frozen=True)
class Batch:
    tasks: tuple[Hashable, ...]


@dataclass(frozen=True)
class BatchHandler:
    handler: Callable[[Any], Any]

    def __call__(self, task: Any) -> Any:
        if not isinstance(task, Batch):
            return self.handler(task)
        return [self._attempt(each) for each in task.tasks]

    def _attempt(self, task: Hashable) -> tuple[Any, str | None]:
        try:
            return self.handler(task), None
        except (Exception, SystemExit) as error:
            traceback.print_exc()
            return None, f"{type(error).__name__}: {error}"


class Batched:
    """A batch that crashes or overruns is done again singly, so that only the culprit fails."""

    def __init__(self, work: "Work", writer: "Writer") -> None:
        self.work, self.writer = work, writer
        self.cores = 0  # connected, which the driver keeps up to date
        self._singly: deque[Hashable] = deque()
        self._started: dict[Hashable, float] = {}
        self._seconds, self._finished = 0.0, 0

    def demand(self) -> int:
        return self.work.demand()

    def take(self) -> Hashable | None:
        size, tasks = self._size(), [self._singly.popleft()] if self._singly else []
        size = 1 if tasks else size
        while len(tasks) < size and (task := self.work.take()) is not None:
            tasks.append(task)
        if not tasks:
            return None
        taken = Batch(tuple(tasks)) if len(tasks) > 1 else tasks[0]
        self._started[taken] = time.monotonic()
        return taken

    def finish(self, task: Hashable, outcome: "Outcome") -> None:
        self._seconds += time.monotonic() - self._started.pop(task)
        self._finished += len(task.tasks) if isinstance(task, Batch) else 1
        if not isinstance(task, Batch):
            self.work.finish(task, outcome)
        elif outcome.error is not None:
            self._singly.extend(task.tasks)
        else:
            with self.writer.together():
                for each, (result, error) in zip(task.tasks, outcome.result, strict=True):
                    self.work.finish(each, outcome._replace(result=result, error=error))

    def _size(self) -> int:
        """Small enough, too, that every core gets two more."""
        if not self._finished or not self.cores:
            return 1
        needed = self.cores * self._finished / self._seconds / TASKS_PER_S
        return max(1, int(min(needed + 1, self.work.demand() / (2 * self.cores), _LARGEST)))
