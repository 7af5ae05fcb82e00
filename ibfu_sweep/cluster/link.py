"""How workers reach the scheduler: its addresses, and temporary TLS keys in a private folder."""

import json
import logging
import os
import shutil
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Scheduler, Security, SpecCluster, Worker

from .. import __version__
from .addresses import LOOPBACK, bracketed

# What Dask measures many times a second, for a dashboard, takes time from the runs.
_UNMONITORED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.work-stealing": False,  # every task is placed already
    "distributed.scheduler.active-memory-manager.start": False,
}
# Results travel as events, of which Dask would keep the last thousand.
_FORGETFUL = {"distributed.admin.low-level-log-length": 0}


class _Quiet:
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        with dask.config.set(_UNMONITORED | _FORGETFUL):
            super().__init__(*args, **kwargs)

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Dask would serve HTTP, without authentication, even when its dashboard is off."""


class QuietScheduler(_Quiet, Scheduler):
    pass


class QuietWorker(_Quiet, Worker):
    pass


@dataclass(frozen=True)
class Link:
    """A folder that only its owner can open. It lasts as long as one scheduler."""

    path: Path

    def create(self, tls: bool) -> None:
        self.path.mkdir(mode=0o700)
        if tls:
            keys = Security.temporary().get_tls_config_for_role("worker")
            self._write("key.pem", keys["key"])
            self._write("certificate.pem", keys["cert"])

    def security(self) -> Security | None:
        key, certificate = str(self.path / "key.pem"), str(self.path / "certificate.pem")
        if not Path(key).exists():
            return None
        roles = ("client", "scheduler", "worker")
        return Security(
            require_encryption=True,
            tls_ca_file=certificate,
            **{f"tls_{role}_key": key for role in roles},
            **{f"tls_{role}_cert": certificate for role in roles},
        )

    @contextmanager
    def serving(
        self, hosts: list[str], remedy: str, dashboard: str | None = None
    ) -> Iterator[SpecCluster]:
        """A scheduler that listens on each host. `remedy` is for a worker that reaches none."""
        security = self.security()
        # The driver's own client takes the first, which no fault of the network should touch.
        order = sorted(hosts, key=lambda host: host != LOOPBACK)
        options = {
            "host": [bracketed(host) for host in order],
            "port": 0,
            "protocol": "tls" if security else "tcp",
            "security": security,
            "dashboard": dashboard is not None,
            "dashboard_address": dashboard,
        }
        scheduler = {"cls": QuietScheduler if dashboard is None else Scheduler, "options": options}
        with dask.config.set(_FORGETFUL), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")
            cluster = SpecCluster(
                scheduler=scheduler, security=security, silence_logs=logging.CRITICAL
            )
        with cluster:
            assert cluster.scheduler
            listening = dict(zip(order, cluster.scheduler.listeners, strict=True))
            details = {
                "addresses": [listening[host].contact_address for host in hosts],
                "host": socket.gethostname(),
                "remedy": remedy,
                "version": __version__,
            }
            self._write("scheduler.json", json.dumps(details))
            yield cluster

    def details(self) -> dict[str, Any]:
        return json.loads((self.path / "scheduler.json").read_text())

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def _write(self, name: str, text: str) -> None:
        descriptor = os.open(self.path / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w") as file:
            file.write(text)
