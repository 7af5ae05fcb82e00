"""Short runs in batches, where there are more workers than the driver could feed one by one."""

import time
from collections import deque
from dataclasses import dataclass

from ..cluster.executor import Outcome, Work, attempt
from ..store.writer import Writer
from ..tasks.context import Context, Task

TASKS_PER_S = 50  # that the driver sends at most, if batching can keep it to that
_LARGEST = 32


@dataclass(frozen=True)
class Batch:
    tasks: tuple[Task, ...]

    def run(self, context: Context) -> list[Outcome]:
        return [attempt(task.run, context) for task in self.tasks]


class Batched:
    """A batch that crashes or overruns is done again singly, so that only the culprit fails."""

    def __init__(self, work: Work, writer: Writer) -> None:
        self.work, self.writer = work, writer
        self.cores = 0  # connected, which the driver keeps up to date
        self._singly: deque[Task] = deque()
        self._started: dict[Task | Batch, float] = {}
        self._seconds, self.finished = 0.0, 0

    def demand(self) -> int:
        return self.work.demand()

    def take(self) -> Task | Batch | None:
        size, tasks = self._size(), [self._singly.popleft()] if self._singly else []
        size = 1 if tasks else size
        while len(tasks) < size and (task := self.work.take()) is not None:
            tasks.append(task)
        if not tasks:
            return None
        taken = Batch(tuple(tasks)) if len(tasks) > 1 else tasks[0]
        self._started[taken] = time.monotonic()
        return taken

    def finish(self, task: Task | Batch, outcome: Outcome) -> None:
        self._seconds += time.monotonic() - self._started.pop(task)
        self.finished += len(task.tasks) if isinstance(task, Batch) else 1
        if not isinstance(task, Batch):
            self.work.finish(task, outcome)
        elif outcome.error is not None:
            self._singly.extend(task.tasks)
        else:
            with self.writer.together():
                for each, its in zip(task.tasks, outcome.result, strict=True):
                    self.work.finish(each, its)

    def _size(self) -> int:
        """Small enough, too, that every core gets two more."""
        if not self.finished or not self.cores:
            return 1
        needed = self.cores * self.finished / self._seconds / TASKS_PER_S
        return max(1, int(min(needed + 1, self.work.demand() / (2 * self.cores), _LARGEST)))
