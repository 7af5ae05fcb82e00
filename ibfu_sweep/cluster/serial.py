"""Tasks one after another in this very process, where a debugger or a profiler can see them."""

from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from .executor import Placement, Work, attempt


class SerialExecutor:
    def __init__(self, placement: Placement) -> None:
        """It needs nothing of the placement."""

    def run(self, work: Work, context: Any, timeout_s: float, tick: Callable[[int], None]) -> None:
        """Nothing here can end a task that overruns `timeout_s`, or outlive one that crashes."""
        with threadpool_limits(1):  # as on a worker, so that the numbers are the same
            while work.demand():
                tick(1)
                if (task := work.take()) is not None:
                    work.finish(task, attempt(task.run, context))

    def hold_up(self) -> str:
        return "a run is under way"
