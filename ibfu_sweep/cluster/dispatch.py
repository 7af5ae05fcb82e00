"""Work as Dask's futures. Dask queues them, places them, moves them and tries them again."""

import asyncio
import itertools
import pickle
import queue
import secrets
import sys
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Protocol

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, Variable

from .. import __version__
from ..errors import ClusterError, InputError
from .activity import relay
from .executor import Outcome, Work, timed_out

_TRIES = 3  # of a task whose process crashes, which may be a neighbour's doing
_BACKLOG = 2000  # tasks that wait in Dask at most
_FETCHED = 100  # results in the driver's memory at most. Workers keep the others meanwhile.
_HOPELESS = 10  # times that Dask gives up on a worker's tasks, with no result in between
_TICK_S, _CLOSING_S = 0.2, 30
_FEW_TASKS = 50  # left, of which each says what it is doing
_CLOSED = (
    "the Dask cluster was closed or restarted, or its runs were cancelled. Finished runs are kept: "
    "the same command resumes"
)


class Workers(Protocol):
    """What is known of a cluster's workers."""

    width: int  # how many of a worker's threads a task takes

    def maintain(self, demand: int) -> int:
        """Hear how many tasks could be under way, and say how many can be."""

    def room(self, backlog: int) -> int:
        """How many tasks Dask should have, if so many may wait."""

    def hold_up(self) -> str:
        """Why there is no worker."""


def packed(context: Any) -> bytes:
    try:
        return pickle.dumps((sys.path, cloudpickle.dumps(context)))
    except Exception as error:
        raise InputError(
            f"the simulator cannot be sent to workers ({error}). "
            'Put it in a file, and give it as "model.py:eta"'
        ) from error


def _on_worker(name: str) -> Callable[..., Any]:
    """That function of `runners`, in a form that Dask can unpickle where this package is absent.

    A worker that cannot unpickle a task dies of it, and says nothing.
    """
    version = __version__

    def call(*arguments: Any) -> Any:
        import importlib

        if (found := importlib.import_module("ibfu_sweep").__version__) != version:
            raise ImportError(f"the driver runs ibfu-sweep {version}, but it has {found}")
        return getattr(importlib.import_module("ibfu_sweep.cluster.runners"), name)(*arguments)

    return call


class Dispatcher:
    def __init__(self, work: Work, client: Client, workers: Workers, timeout_s: float) -> None:
        self.work, self.client, self.workers, self.timeout_s = work, client, workers, timeout_s
        self.name, self.cores = f"ibfu-sweep-{secrets.token_hex(8)}", 0
        self._sent: dict[Future, Hashable] = {}
        # Dask's thread leaves calls here for the driver's thread to make.
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        assert client.loop
        self._loop, self._fetching = client.loop, asyncio.Semaphore(_FETCHED)
        self._numbers = itertools.count(1)
        # Dask blames every task of a worker that keeps dying, so each is tried again by itself.
        self._suspects: deque[Hashable] = deque()
        self._alone: Hashable | None = None
        self._dead: set[str] = set()  # those workers, since the last result

    def run(self, context: bytes, tick: Callable[[int], None]) -> None:
        with self._sharing(context):
            while demand := self.work.demand():
                self.cores = self.workers.maintain(1 if self._alone else demand)
                tick(self.cores)
                if self.client.status != "running":
                    raise ClusterError(_CLOSED)
                self._feed()
                with suppress(queue.Empty):
                    self._events.get(timeout=_TICK_S)()
                for _ in range(self._events.qsize()):
                    self._events.get()()

    def hold_up(self) -> str:
        if not self.cores:
            why = self.workers.hold_up()
            return f"there is no worker. {why[:1].upper()}{why[1:]}"
        count = min(self.cores, len(self._sent))
        return (
            f"{count} {'is' if count == 1 else 'are'} under way, and each may take up to "
            f"{self.timeout_s:g} s"
        )

    def dismiss(self) -> None:
        """End the processes that the workers started for this work."""
        with suppress(Exception):  # they end by themselves once they have been idle a while
            closing = partial(self.client.run, _on_worker("close"), self.name, on_error="ignore")
            self.client.sync(closing, callback_timeout=_CLOSING_S)

    @contextmanager
    def _sharing(self, context: bytes) -> Iterator[None]:
        """The scheduler keeps the context, and each worker fetches it once."""
        client = self.client
        (shared := Variable(self.name, client)).set(context)
        client.subscribe_topic(self.name, lambda event: self._events.put(partial(relay, event[1])))
        try:
            yield
        finally:
            with suppress(Exception):  # the scheduler may be what has gone
                while self._sent:
                    self._sent.popitem()[0].release()
                    self._loop.add_callback(self._fetching.release)  # so that `_follow` ends
                client.unsubscribe_topic(self.name)
                shared.delete()

    def _feed(self) -> None:
        if self._suspects and not self._sent:
            self._alone = self._suspects.popleft()
            self._submit([self._alone], urgent=True)
        room = self.workers.room(_BACKLOG * self.work.may_wait) - len(self._sent)
        taken = list(
            itertools.islice(iter(self.work.take, None), 0 if self._alone else max(0, room))
        )
        for task in reversed(urgent := [task for task in taken if self.work.is_urgent(task)]):
            self._submit([task], urgent=True)
        if ordinary := [task for task in taken if task not in urgent]:
            self._submit(ordinary, urgent=False)

    def _submit(self, tasks: list[Any], urgent: bool) -> None:
        """Ordinary tasks go in the order that they came, after urgent ones, which go in reverse."""
        numbers = [next(self._numbers) for _ in tasks]
        few = self.work.demand() <= _FEW_TASKS
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            futures = self.client.map(
                partial(_on_worker("execute"), self.name, self.workers.width, self.timeout_s, few),
                [pickle.dumps(task) for task in tasks],
                key=[f"{_kind(t)}-{k}-{self.name}" for t, k in zip(tasks, numbers, strict=True)],
                priority=numbers[0] if urgent else -numbers[0],
                retries=_TRIES - 1,
                pure=False,
            )
        for task, future in zip(tasks, futures, strict=True):
            self._sent[future] = task
            self._loop.add_callback(self._follow, future)

    async def _follow(self, future: Future) -> None:
        with suppress(Exception):  # it is raised again below
            await future.exception()  # which waits, and fetches no result
        await self._fetching.acquire()
        try:
            reply = await future
        except Exception as error:
            reply = error
        self._events.put(partial(self._ended, future, reply))

    def _ended(self, future: Future, reply: tuple[str, Any] | Exception) -> None:
        self._loop.add_callback(self._fetching.release)
        task = self._sent.pop(future)
        future.release()
        alone, self._alone = task is self._alone, None
        if not self.work.demand():
            return
        if isinstance(reply, KilledWorker):
            self._killed(task, reply, alone)
        else:
            self._dead.clear()
            self.work.finish(task, self._outcome(reply))

    def _killed(self, task: Hashable, error: KilledWorker, alone: bool) -> None:
        self._dead.add(error.last_worker.address)
        self._suspects.appendleft(task)
        times = (error.allowed_failures + 1) * (1 + alone)
        cause = (
            f"its worker was lost {times} times while it ran. It may need more memory or a longer "
            "walltime than a job has"
        )
        for _ in range(len(self._suspects) if len(self._dead) >= _HOPELESS else alone):
            self.work.finish(self._suspects.popleft(), Outcome(error=cause))

    def _outcome(self, reply: tuple[str, Any] | Exception) -> Outcome:
        match reply:
            case ("ok", result):
                return Outcome(pickle.loads(result))
            case ("raised", message):
                return Outcome(error=message)
            case ("timed out", _):
                return timed_out(self.timeout_s)
            case ChildProcessError():
                return Outcome(error=f"it killed its worker process {_TRIES} times: {reply}")
            case CancelledError():
                raise ClusterError(_CLOSED)
        raise ClusterError(
            f"a Dask worker cannot do runs: {reply}. Each needs ibfu-sweep {__version__}"
        )


def _kind(task: Any) -> str:
    """Dask's dashboard groups tasks by this, and its estimates of their lengths too."""
    return getattr(task, "kind", type(task).__name__).removesuffix("Task").lower()
