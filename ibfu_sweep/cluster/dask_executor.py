"""Feeding tasks to Dask workers, and accounting for every one.

Each task is placed on a free core from here, and its result is taken at once. Dask never holds a
backlog or a result, so losing a worker loses only the tasks that it was running.
"""

import itertools
import pickle
import queue
import sys
import time
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
from distributed import Client, Future, Scheduler, SchedulerPlugin

from ..errors import InputError
from .activity import relay
from .executor import Outcome, Placement, Work, timed_out
from .fleet import Fleet, Launcher
from .plugin import ACTIVITY, REPLIES, Runners, execute
from .runner import Reply

# A crash may be a neighbour's doing, and a lost job is usually the cluster's.
_MAX_CRASHES, _MAX_LOSSES = 3, 6
# From this many losses on, tasks are kept apart, so that one of them cannot condemn the others.
_SUSPECT = 2
_TICK_S = 0.2
_OVERDUE_S = 120  # past a task's own limit, by when its worker should have replied
_FEW_TASKS = 50  # left, of which each says what it is doing


class DaskExecutor(Launcher):
    """A subclass says how the jobs that run Dask workers are launched."""

    def __init__(self, placement: Placement, jobs: int, cores: int) -> None:
        self.jobs, self.cores, self.start_attempts = jobs, cores, 3
        self.connect_timeout_s = placement.profile.connect_timeout_s
        self.max_wait_s = placement.profile.max_wait_s

    def run(self, work: Work, context: Any, timeout_s: float, tick: Callable[[int], None]) -> None:
        if not work.demand():
            return
        try:
            payload = pickle.dumps((sys.path, cloudpickle.dumps(context)))
        except Exception as error:
            raise InputError(
                f"the simulator cannot be sent to workers ({error}). "
                'Put it in a file, and give it as "model.py:eta"'
            ) from error
        with self.scheduler() as cluster, Client(cluster, set_as_default=False) as client:
            client.register_plugin(Runners(payload))
            self._dispatcher = dispatcher = _Dispatcher(work, client, Fleet(self), timeout_s)
            assert cluster.scheduler
            cluster.scheduler.add_plugin(_Listener(dispatcher))
            while work.demand():
                tick(sum(node.cores for node in dispatcher.nodes.values()))
                dispatcher.step()

    def hold_up(self) -> str:
        dispatcher = self._dispatcher
        if not dispatcher.nodes:
            return f"there is no worker. {_capitalised(dispatcher.fleet.hold_up())}"
        count = sum(len(node.running) for node in dispatcher.nodes.values())
        return (
            f"{count} {'is' if count == 1 else 'are'} under way, and each may take up to "
            f"{dispatcher.timeout_s:g} s"
        )


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


class _Sent(NamedTuple):
    task: Hashable
    future: Future
    at: float


@dataclass
class _Node:
    """A connected Dask worker."""

    name: str
    cores: int
    running: dict[str, _Sent] = field(default_factory=dict)


class _Dispatcher:
    def __init__(self, work: Work, client: Client, fleet: Fleet, timeout_s: float) -> None:
        self.work, self.client, self.fleet, self.timeout_s = work, client, fleet, timeout_s
        self.nodes: dict[str, _Node] = {}  # by address
        # Dask's thread leaves calls here for the driver's thread to make.
        self.events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._places: dict[str, _Node] = {}  # by a task's key
        self._again: list[Hashable] = []
        self._crashes: Counter[Hashable] = Counter()
        self._losses: Counter[Hashable] = Counter()
        self._keys = (f"run-{number}" for number in itertools.count())

    def step(self) -> None:
        overdue = time.monotonic() - self.timeout_s - _OVERDUE_S
        for address, node in list(self.nodes.items()) if self.events.empty() else []:
            if any(sent.at < overdue for sent in node.running.values()):
                self.left(address, "has stopped answering")
        for address in sorted(self.nodes, key=lambda each: -len(self.nodes[each].running)):
            self._fill(address)
        idle = {node.name for node in self.nodes.values() if not node.running}
        # Tasks that are kept apart need a job each.
        waiting = len(self._again) * (self.fleet.launcher.cores - 1)
        gone = self.fleet.maintain(self.work.demand() + waiting, idle)
        for address in [address for address, node in self.nodes.items() if node.name in gone]:
            self.left(address)
        try:
            event = self.events.get(timeout=_TICK_S)
        except queue.Empty:
            return
        event()
        for _ in range(self.events.qsize()):
            self.events.get()()

    def joined(self, address: str, name: str, cores: int) -> None:
        if self.fleet.connected(name):
            self.nodes[address] = _Node(name, cores)

    def left(self, address: str, how: str = "has disconnected") -> None:
        if node := self.nodes.pop(address, None):
            self.fleet.lost(node.name, how)
            for key, (task, future, _) in node.running.items():
                del self._places[key]
                future.release()
                self._lost(task)

    def _lost(self, task: Hashable) -> None:
        self._losses[task] += 1
        if self._losses[task] < _MAX_LOSSES:
            self._again.append(task)
            return
        error = (
            f"its worker job was lost {_MAX_LOSSES} times while it ran. It may need more memory "
            "or a longer walltime than a job has"
        )
        self.work.finish(task, Outcome(error=error))

    def _fill(self, address: str) -> None:
        node = self.nodes[address]
        while len(node.running) < node.cores:
            wary = any(self._losses[task] >= _SUSPECT for task, *_ in node.running.values())
            task = next((t for t in self._again if not wary or self._losses[t] < _SUSPECT), None)
            if task is not None:
                self._again.remove(task)
            elif (task := self.work.take()) is None:
                return
            key, few = next(self._keys), self.work.demand() <= _FEW_TASKS
            # Dask would take an argument that equals a key for that task's result.
            call = partial(execute, key, pickle.dumps(task), self.timeout_s, few)
            future = self.client.submit(call, key=key, workers=[address], pure=False)
            node.running[key] = _Sent(task, future, time.monotonic())
            self._places[key] = node

    def replied(self, key: str, reply: Reply) -> None:
        if (node := self._places.pop(key, None)) is None:
            return  # given up for lost already
        task, future, _ = node.running.pop(key)
        future.release()
        if reply.kind == "ok":
            self.work.finish(task, Outcome(pickle.loads(reply.content)))
        elif reply.kind == "raised":
            self.work.finish(task, Outcome(error=reply.content))
        elif reply.kind == "timed out":
            self.work.finish(task, timed_out(self.timeout_s))
        else:
            self._crashes[task] += 1
            if self._crashes[task] < _MAX_CRASHES:
                self._again.append(task)
            else:
                error = f"it killed its worker process {_MAX_CRASHES} times: {reply.content}"
                self.work.finish(task, Outcome(error=error))


class _Listener(SchedulerPlugin):
    name = "ibfu-listener"

    def __init__(self, dispatcher: _Dispatcher) -> None:
        self.dispatcher = dispatcher

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        state = scheduler.workers[worker]
        joined = partial(self.dispatcher.joined, worker, str(state.name), state.nthreads)
        self.dispatcher.events.put(joined)

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        self.dispatcher.events.put(partial(self.dispatcher.left, worker))

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == REPLIES:
            self.dispatcher.events.put(partial(self.dispatcher.replied, msg[0], Reply(*msg[1:])))
        elif topic == ACTIVITY:
            self.dispatcher.events.put(partial(relay, msg))

    def transition(self, key: Any, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        if finish == "erred":
            reply = Reply("crashed", kwargs.get("exception_text", "Dask could not run it"))
            self.dispatcher.events.put(partial(self.dispatcher.replied, key, reply))
