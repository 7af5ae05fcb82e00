"""Reverse connections. Dask's scheduler fetches a result by connecting to the worker, which a
node's firewall may not allow. So our workers open that connection for it.
"""

import asyncio
from contextlib import suppress
from weakref import WeakKeyDictionary

from distributed import Scheduler, Status, Worker
from distributed.comm import Comm, CommClosedError, connect
from distributed.core import ConnectionPool

_OPERATION = "ibfu_reverse"
_LOOK_EVERY_S = 0.5


class ReversePool(ConnectionPool):
    """It takes the place of a scheduler's own, with one connection from each worker."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__(deserialize=False)
        self.offered: dict[str, Comm] = {}
        self.turns: WeakKeyDictionary[Comm, asyncio.Lock] = WeakKeyDictionary()
        scheduler.rpc, scheduler.handlers[_OPERATION] = self, self.keep

    async def keep(self, comm: Comm, address: str) -> Status:
        """The scheduler would read from the connection again if this returned."""
        self.offered[address], self.turns[comm] = comm, asyncio.Lock()
        while not comm.closed():
            await asyncio.sleep(10 * _LOOK_EVERY_S)
        return Status.dont_reply

    async def connect(self, addr: str, timeout: float | None = None) -> Comm:
        if (comm := self.offered.get(addr)) is None or comm.closed():
            await asyncio.sleep(_LOOK_EVERY_S)  # Dask asks again at once
            raise CommClosedError(f"{addr} has no connection open")
        await self.turns[comm].acquire()
        return comm

    def reuse(self, addr: str, comm: Comm) -> None:
        self.turns[comm].release()

    def remove(self, addr: str, *, reason: str = "") -> None:
        if comm := self.offered.pop(addr, None):
            comm.abort()


async def offer(worker: Worker) -> None:
    """Keep one open, for as long as the worker lives."""
    while True:
        with suppress(OSError):
            comm = await connect(worker.scheduler.address, **worker.connection_args)
            await comm.write({"op": _OPERATION, "address": worker.address, "reply": False})
            await worker.handle_comm(comm)
            while not comm.closed():
                await asyncio.sleep(_LOOK_EVERY_S)
        await asyncio.sleep(_LOOK_EVERY_S)
