"""The logs of jobs."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from ..batch.job import log_name

DRIVER_LOG, WORKERS_LOG = log_name("driver", ""), "workers.log"
UNREACHABLE = "cannot reach the driver"  # as a worker says it


def tail(path: Path, lines: int = 15, start: int = 0) -> str:
    """The last lines of a log, from no earlier than byte `start`."""
    try:
        with path.open("rb") as file:
            file.seek(max(start, file.seek(0, os.SEEK_END) - 4000))
            text = file.read().decode(errors="replace")
    except OSError:
        return ""
    return "\n".join(text.strip().splitlines()[-lines:])


def driver_log_size(logs: Path) -> int:
    """-1 if there is none."""
    return (logs / DRIVER_LOG).stat().st_size if (logs / DRIVER_LOG).exists() else -1


def quoted(log: str) -> str:
    return "\n".join(f"  | {line}" for line in log.splitlines())


def job_log(job_id: str) -> str:
    return log_name("worker", job_id)


def merge_job_logs(logs: Path, keep: set[str]) -> None:
    """Move the logs of jobs other than `keep` into one file, to spare a shared file system."""
    for path in sorted(logs.glob(job_log("*"))):
        if path.name not in map(job_log, keep):
            with suppress(OSError), path.open("rb") as source:
                if path.stat().st_size:
                    with (logs / WORKERS_LOG).open("ab") as merged:
                        merged.write(f"==> {path.stem}\n".encode())
                        shutil.copyfileobj(source, merged)
                path.unlink()
