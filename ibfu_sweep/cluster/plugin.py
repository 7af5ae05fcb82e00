"""What a Dask worker runs: it receives the problem once, and passes tasks to its runners."""

import os
import queue

from distributed import Worker, WorkerPlugin, get_worker

from .runner import Reply, Runner


class Runners(WorkerPlugin):
    name = "ibfu-runners"

    def __init__(self, context: bytes) -> None:
        self.context = context

    def setup(self, worker: Worker) -> None:
        self.runners = [Runner(self.context) for _ in range(worker.state.nthreads)]
        self.idle: queue.LifoQueue[Runner] = queue.LifoQueue()
        for runner in self.runners:
            self.idle.put(runner)

    def teardown(self, worker: Worker) -> None:
        # Dask would wait for runs whose results nobody is left to take. The runners follow.
        os._exit(0)


def execute(task: bytes, timeout_s: float) -> Reply:
    plugin = get_worker().plugins[Runners.name]
    assert isinstance(plugin, Runners)
    runner = plugin.idle.get()
    try:
        return runner(task, timeout_s)
    finally:
        plugin.idle.put(runner)
