"""Short runs in batches, where there are more workers than the driver could feed one by one."""

import time
from collections import deque
from contextlib import nullcontext
from dataclasses import dataclass

from ..cluster.executor import Outcome, Work, attempt
from ..errors import InputError
from ..store.writer import Writer
from ..tasks.context import Context, Task

TASKS_PER_S = 50  # that the driver sends at most, if batching can keep it to that
UNTIMED = 200  # tasks that may wait for a core before it is known how long one takes
_LARGEST = 32
_SPURT = 4  # times TASKS_PER_S, which the driver can do for a while


@dataclass(frozen=True)
class Batch:
    tasks: tuple[Task, ...]

    @property
    def kind(self) -> str:
        return type(self.tasks[0]).__name__

    def run(self, context: Context) -> tuple[list[Outcome], float] | str:
        """With the seconds that they took. Or else how the simulator has changed."""
        function, started = context.problem.function, time.monotonic()
        if function and (change := function.change()):
            return change
        outcomes = [attempt(task.run, context) for task in self.tasks]
        return (function and function.change()) or (outcomes, time.monotonic() - started)


class Batched:
    """A batch that crashes or overruns is done again singly, so that only the culprit fails."""

    def __init__(self, work: Work, writer: Writer) -> None:
        self.work, self.writer, self.may_wait = work, writer, work.may_wait
        self.cores: int | None = None  # connected. The driver keeps it, if it wants batches.
        self._singly: deque[Task] = deque()
        self._seconds, self._timed, self._out, self.finished = 0.0, 0, 0, 0
        self._untaken: int | None = None  # as far as is known since a task last finished

    def demand(self) -> int:
        return self.work.demand()

    def take(self) -> Batch | None:
        if self.cores is not None and not self._seconds and self._out >= self.cores + UNTIMED:
            return None
        size, tasks = self._size(), [self._singly.popleft()] if self._singly else []
        size = 1 if tasks else size
        while len(tasks) < size and (task := self.work.take()) is not None:
            tasks.append(task)
        self._out += len(tasks)
        self._untaken = self._untaken and self._untaken - len(tasks)
        return Batch(tuple(tasks)) if tasks else None

    def is_urgent(self, batch: Batch) -> bool:
        return self.work.is_urgent(batch.tasks[0])

    def finish(self, batch: Batch, outcome: Outcome) -> None:
        tasks, self._untaken = batch.tasks, None
        self._out -= len(tasks)
        self.finished += len(tasks)
        if isinstance(outcome.result, str):
            raise InputError(
                f"on a worker, the simulator is not as it was checked: it {outcome.result}. "
                "Something that it uses has changed, or is not there. No run made with it is kept"
            )
        if outcome.error is None:
            outcomes, seconds = outcome.result
            self._seconds, self._timed = self._seconds + seconds, self._timed + len(tasks)
            with self.writer.together() if len(tasks) > 1 else nullcontext():
                for each, its in zip(tasks, outcomes, strict=True):
                    self.work.finish(each, its)
        elif len(tasks) > 1:
            self._singly.extend(tasks)
        else:
            self.work.finish(tasks[0], outcome)

    def _size(self) -> int:
        """At the end, small enough that every core gets two more, if the driver can keep up."""
        if not self._seconds or not self.cores:
            return 1
        if self._untaken is None:
            self._untaken = self.work.demand() - self._out
        needed = self.cores * self._timed / self._seconds / TASKS_PER_S
        fair = max(self._untaken / (2 * self.cores), needed / _SPURT)
        return max(1, int(min(needed + 1, fair, _LARGEST)))
