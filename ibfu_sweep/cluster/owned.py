"""A Dask cluster that lasts for one piece of work. A subclass says how its jobs are launched."""

from collections.abc import Callable
from typing import Any

from distributed import Client

from .dispatch import Dispatcher, packed
from .executor import Placement, Work
from .fleet import Fleet, Launcher


class OwnedExecutor(Launcher):
    def __init__(self, placement: Placement, jobs: int, cores: int) -> None:
        self.jobs, self.cores, self.start_attempts = jobs, cores, 3
        self.connect_timeout_s = placement.profile.connect_timeout_s
        self.max_wait_s = placement.profile.max_wait_s

    def run(self, work: Work, context: Any, timeout_s: float, tick: Callable[[int], None]) -> None:
        if not work.demand():
            return
        payload = packed(context)
        with self.scheduler() as cluster, Client(cluster, set_as_default=False) as client:
            self._dispatcher = Dispatcher(work, client, Fleet(self, cluster), timeout_s)
            self._dispatcher.run(payload, tick)

    def hold_up(self) -> str:
        return self._dispatcher.hold_up()
