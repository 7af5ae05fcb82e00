"""What a Dask worker runs: it receives the problem once, and passes tasks to its runners."""

import os
import queue
from functools import partial

from distributed import Worker, WorkerPlugin, get_worker

from .runner import Reply, Runner

ACTIVITY, REPLIES = "ibfu-activity", "ibfu-replies"  # the topics of Dask's events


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


def execute(key: str, task: bytes, timeout_s: float, heard: bool) -> None:
    """If it is to be `heard`, what the task is doing goes to the driver.

    The reply goes as an event, on the connection that the worker opened. Dask would fetch a
    returned value by connecting to the worker, which a node's firewall may not allow.
    """
    plugin = (worker := get_worker()).plugins[Runners.name]
    assert isinstance(plugin, Runners)
    runner = plugin.idle.get()
    try:
        reply = runner(task, timeout_s, partial(worker.log_event, ACTIVITY) if heard else None)
    except OSError as error:
        reply = Reply("crashed", f"its process could not start: {error}")
    finally:
        plugin.idle.put(runner)
    worker.log_event(REPLIES, [key, *reply])
