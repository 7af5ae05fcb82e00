"""A Dask cluster of the user's own. It is never scaled, and is left as it was found."""

import asyncio
import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Client

from ..errors import ClusterError, InputError
from .dispatch import Dispatcher, packed
from .executor import Placement, Work

_COUNT_EVERY_S = 0.5
_SILENT_S = 600  # after which the scheduler is given up


class BorrowedExecutor:
    def __init__(self, placement: Placement) -> None:
        self.cluster, self.most, self.width = placement.borrowed, placement.workers, placement.width
        if getattr(self.cluster, "asynchronous", False):
            raise InputError("cluster must be a Dask client or cluster with asynchronous=False")
        status = getattr(self.cluster, "status", "")
        if getattr(status, "value", status) in ("closed", "closing", "failed"):
            raise InputError("cluster is a Dask client or cluster that has been closed")
        self.max_wait_s = placement.profile.max_wait_s
        self._cores, self._counting = 0, False

    def run(self, work: Work, context: Any, timeout_s: float, tick: Callable[[int], None]) -> None:
        if not work.demand():
            return
        payload = packed(context)
        with self._client() as client:
            self._dispatcher = Dispatcher(work, client, self, timeout_s)
            self._counting = True
            self._heard_at = self._served_at = time.monotonic()
            assert client.loop
            client.loop.add_callback(self._count, client)
            try:
                self._dispatcher.run(payload, tick)
            except OSError as error:
                if client.status == "running":
                    raise
                raise ClusterError(f"the Dask scheduler has gone: {error}") from error
            finally:
                self._counting = False
                self._dispatcher.dismiss()

    def hold_up(self) -> str:
        if self._cores:
            return self._dispatcher.hold_up()
        return "the Dask cluster has no worker. Scale it, or see why its jobs do not start"

    def maintain(self, demand: int) -> int:
        now = time.monotonic()
        self._served_at = now if self._cores else self._served_at
        if now - self._heard_at > _SILENT_S:
            raise ClusterError(f"the Dask scheduler has not answered for {_SILENT_S} s")
        if now - self._served_at > self.max_wait_s:
            raise ClusterError(f"after {self.max_wait_s:g} s, {self.hold_up()}")
        return min(self._cores, self.most or self._cores)

    def room(self, backlog: int) -> int:
        """An adaptive cluster grows only while a task waits."""
        # Dask knows nothing of a task's width, and would leave it waiting in a thread.
        return self.most or self._cores + max(1, backlog * (self.width == 1))

    async def _count(self, client: Client) -> None:
        while self._counting:
            with suppress(Exception):
                threads = (await client.nthreads()).values()
                self._cores = sum(max(1, each // self.width) for each in threads)
                self._heard_at = time.monotonic()
            await asyncio.sleep(_COUNT_EVERY_S)

    @contextmanager
    def _client(self) -> Iterator[Client]:
        if isinstance(self.cluster, Client):
            yield self.cluster
        else:
            with _connected(self.cluster, self.cluster.scheduler_address) as client:
                yield client


def joined(scheduler_file: Path) -> Client:
    """As `dask worker` joins one, with TLS from Dask's own configuration."""
    try:
        address = json.loads(scheduler_file.read_text())["address"]
    except OSError as error:
        raise InputError(f"cannot read {scheduler_file}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{scheduler_file} is not what `dask scheduler --scheduler-file` writes"
        ) from None
    return _connected(address, address)


def _connected(cluster: Any, address: str) -> Client:
    try:
        return Client(cluster, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise ClusterError(f"cannot join the Dask scheduler at {address}: {error}") from error
