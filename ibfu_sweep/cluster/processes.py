"""Workers that the driver starts as its own child processes."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Scheduler, SpecCluster

from .dask_executor import DaskExecutor
from .executor import Placement
from .fleet import JobState
from .link import Link, QuietScheduler, scheduler_options
from .logs import WORKERS_LOG, tail

WORKER_ARGUMENTS = ("-P", "-m", "ibfu_sweep.cluster.worker")
_LOOPBACK = "127.0.0.1"


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalExecutor(DaskExecutor):
    """One Dask worker on loopback, with a runner for each core."""

    def __init__(self, placement: Placement) -> None:
        self.jobs, self.cores = 1, placement.workers or available_cores()
        self.connect_timeout_s, self.start_attempts = 300.0, 3
        self._log_path = placement.logs / WORKERS_LOG
        self._log_starts: dict[str, int] = {}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    @contextmanager
    def scheduler(self) -> Iterator[SpecCluster]:
        # Loopback is open to every user of the machine, so it needs TLS too.
        with tempfile.TemporaryDirectory(prefix="ibfu-sweep-") as private:
            self.link = Link(Path(private) / "link")
            self.link.create(tls=True)
            with self._serving(QuietScheduler, {"host": _LOOPBACK}) as cluster:
                self.link.publish(cluster.scheduler_address, _LOOPBACK, None)
                yield cluster

    @contextmanager
    def _serving(self, kind: type[Scheduler], options: dict[str, Any]) -> Iterator[SpecCluster]:
        options = scheduler_options(self.link) | options
        self._log_path.parent.mkdir(exist_ok=True)
        with SpecCluster(
            scheduler={"cls": kind, "options": options},
            security=options["security"],
            silence_logs=logging.CRITICAL,
        ) as cluster:
            try:
                yield cluster
            finally:
                for name in list(self._processes):
                    self.stop(name)
                with suppress(OSError):
                    if not self._log_path.stat().st_size:
                        self._log_path.unlink()
                    self._log_path.parent.rmdir()

    def command(self, name: str) -> list[str]:
        return [sys.executable, *WORKER_ARGUMENTS, str(self.link.path), name, str(self.cores)]

    def environment(self) -> dict[str, str]:
        """With this very package importable, even if it was never installed."""
        paths = [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])]
        return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}

    def launch(self, name: str) -> bool:
        with self._log_path.open("ab") as log:
            self._log_starts[name] = log.tell()
            self._processes[name] = subprocess.Popen(
                self.command(name),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.environment(),
                start_new_session=True,  # Ctrl-C is the driver's to handle
            )
        return True

    def states(self) -> Mapping[str, JobState]:
        return {
            name: JobState("running", f"process {process.pid},")
            if process.poll() is None
            else JobState("ended", f"process {process.pid}, exited with {process.returncode}")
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
            process.wait()
