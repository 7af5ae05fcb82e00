"""The program that a worker job runs: python -m ibfu_sweep.cluster.worker LINK NAME CORES."""

import asyncio
import logging
import sys
from pathlib import Path

from .. import __version__
from .link import Link, QuietWorker

_CONNECT_S = 60


async def _work(link: Link, name: str, cores: int) -> None:
    try:
        details = link.details()
    except OSError as error:
        sys.exit(
            f"cannot read the scheduler's address: {error}. Either the driver has ended, "
            "or this node does not see the results folder"
        )
    if details["version"] != __version__:
        sys.exit(
            f"the driver runs ibfu-sweep {details['version']}, but {sys.executable} "
            f"has {__version__}"
        )
    worker = QuietWorker(
        details["address"],
        name=name,
        nthreads=cores,
        host=details["host"],
        interface=details["interface"],
        security=link.security(),
        dashboard=False,
        memory_limit=0,
        death_timeout=_CONNECT_S,
    )
    async with worker:
        await worker.finished()


if __name__ == "__main__":
    logging.getLogger("distributed").setLevel(logging.WARNING)
    asyncio.run(_work(Link(Path(sys.argv[1])), sys.argv[2], int(sys.argv[3])))
