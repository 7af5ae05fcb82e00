"""How workers reach the scheduler: its address, and temporary TLS keys in a private folder."""

import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Scheduler, Security, Worker

from .. import __version__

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


class _Quiet:
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        with dask.config.set(_UNMONITORED):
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

    def publish(self, address: str, host: str | None, interface: str | None) -> None:
        """`host` or `interface` is where workers are to listen."""
        details = {"address": address, "host": host, "interface": interface}
        self._write("scheduler.json", json.dumps(details | {"version": __version__}))

    def details(self) -> dict[str, Any]:
        return json.loads((self.path / "scheduler.json").read_text())

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def _write(self, name: str, text: str) -> None:
        descriptor = os.open(self.path / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w") as file:
            file.write(text)


def scheduler_options(link: Link) -> dict[str, Any]:
    security = link.security()
    protocol = "tls" if security else "tcp"
    return {"port": 0, "dashboard": False, "security": security, "protocol": protocol}
