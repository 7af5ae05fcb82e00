"""The program that a worker job runs: python -m ibfu_sweep.cluster.worker LINK NAME CORES."""

import asyncio
import logging
import os
import socket
import sys
from pathlib import Path
from typing import Any

from distributed import Worker, WorkerPlugin

from .. import __version__
from .addresses import bracketed, first_to_answer
from .link import Link, OwnWorker
from .logs import UNREACHABLE
from .reverse import offer

_CONNECT_S = 60
_PAUSES_S = (0, 2, 5)  # before each try


async def _details(link: Link) -> dict[str, Any]:
    for pause in _PAUSES_S:  # a shared file system may be slow to show a new file
        await asyncio.sleep(pause)
        try:
            return link.details()
        except (OSError, ValueError) as error:
            cause = error
    sys.exit(
        f"{socket.gethostname()} cannot read the scheduler's address: {cause}. Either the driver "
        "has ended, or this node does not see the results folder"
    )


async def _route(link: Link, details: dict[str, Any]) -> tuple[str, str]:
    security = link.security()
    tls = security.get_connection_args("worker")["ssl_context"] if security else None
    for pause in _PAUSES_S:
        await asyncio.sleep(pause)
        if isinstance(found := await first_to_answer(details["addresses"], tls), tuple):
            return found
        failures = found
    tried = "".join(f"\n  {address}: {why}" for address, why in failures.items())
    sys.exit(
        f"{socket.gethostname()} {UNREACHABLE} on {details['host']}. It tried:{tried}\n"
        f"{details['remedy']}"
    )


async def _work(link: Link, name: str, cores: int) -> None:
    details = await _details(link)
    if details["version"] != __version__:
        sys.exit(
            f"the driver runs ibfu-sweep {details['version']}, but {sys.executable} "
            f"has {__version__}"
        )
    address, own = await _route(link, details)
    try:
        # Dask knows a worker by the port that it listens on, though nothing will connect to it.
        async with OwnWorker(
            address,
            name=name,
            nthreads=cores,
            host=bracketed(own),
            security=link.security(),
            dashboard=False,
            memory_limit=0,
            death_timeout=_CONNECT_S,
        ) as worker:
            await worker.plugin_add(_Exit(), name="exit")
            await offer(worker)
    except (OSError, RuntimeError) as error:
        cause = error.__cause__ or error
        sys.exit(f"{socket.gethostname()} could not join the driver at {address}: {cause}")


class _Exit(WorkerPlugin):
    def teardown(self, worker: Worker) -> None:
        # Dask would wait for runs whose results nobody is left to take. The runners follow.
        os._exit(0)


class _OneLine(logging.Formatter):
    """Dask logs a lost connection with its traceback."""

    def format(self, record: logging.LogRecord) -> str:
        error = record.exc_info and record.exc_info[1]
        return f"{record.getMessage()}{f' ({type(error).__name__}: {error})' if error else ''}"


if __name__ == "__main__":
    (handler := logging.StreamHandler()).setFormatter(_OneLine())
    logging.getLogger("distributed").handlers.clear()
    logging.getLogger("distributed").propagate = True
    logging.getLogger("distributed").setLevel(logging.WARNING)
    logging.basicConfig(handlers=[handler], force=True)
    asyncio.run(_work(Link(Path(sys.argv[1])), sys.argv[2], int(sys.argv[3])))
