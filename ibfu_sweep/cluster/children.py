"""Worker jobs that are the driver's own child processes."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from ..environment import importable, overridden
from .fleet import JobState
from .logs import WORKERS_LOG, tail

WORKER_ARGUMENTS = ("-P", "-m", "ibfu_sweep.cluster.worker")


class Children:
    def __init__(self, logs: Path) -> None:
        self._log_path = logs / WORKERS_LOG
        self._log_starts: dict[str, int] = {}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._processes

    def start_here(self, name: str, link: Path, cores: int) -> None:
        command = [sys.executable, *WORKER_ARGUMENTS, str(link), name, str(cores)]
        self.start(name, command, overridden(importable()))

    def start(self, name: str, command: list[str], environment: dict[str, str]) -> None:
        self._log_path.parent.mkdir(exist_ok=True)
        with self._log_path.open("ab") as log:
            self._log_starts[name] = log.tell()
            self._processes[name] = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,  # Ctrl-C is the driver's to handle
            )

    def states(self) -> dict[str, JobState]:
        return {
            name: JobState("running", f"process {process.pid}")
            if process.poll() is None
            else JobState("ended", f"process {process.pid}", f"exited with {process.returncode}")
            for name, process in self._processes.items()
        }

    def log(self, name: str) -> str:
        return tail(self._log_path, start=self._log_starts[name])

    def stop(self, name: str) -> None:
        process = self._processes.pop(name)
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            with suppress(subprocess.TimeoutExpired):  # it is stuck in a file system
                process.wait(10)

    def close(self) -> None:
        for name in list(self._processes):
            self.stop(name)
        with suppress(OSError):
            if not self._log_path.stat().st_size:
                self._log_path.unlink()
            self._log_path.parent.rmdir()
