"""Workers' logs."""

import os
from pathlib import Path

WORKERS_LOG = "workers.log"


def tail(path: Path, lines: int = 15, start: int = 0) -> str:
    """The last lines of a log, from no earlier than byte `start`."""
    try:
        with path.open("rb") as file:
            file.seek(max(start, file.seek(0, os.SEEK_END) - 4000))
            text = file.read().decode(errors="replace")
    except OSError:
        return ""
    return "\n".join(text.strip().splitlines()[-lines:])
