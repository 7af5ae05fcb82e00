"""How workers reach the scheduler: its addresses, and temporary TLS keys in a private folder."""

import importlib.util
import json
import logging
import os
import shutil
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import dask
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from distributed import Scheduler, Security, SpecCluster, Worker

from .. import __version__
from ..errors import InputError
from .addresses import LOOPBACK, bracketed
from .reverse import ReversePool

_SETTINGS = {
    # What Dask measures many times a second, for a dashboard, takes time from the runs.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # Runs are long, so none is sent to a worker until it has a core free.
    "distributed.scheduler.worker-saturation": 1.0,
    # No run holds up a worker's heartbeat, since each has a process of its own.
    "distributed.scheduler.worker-ttl": "60s",
}
_VALID = timedelta(days=3650)  # before and after now, since a node's clock may be far out


class OwnScheduler(Scheduler):
    def __init__(self, **options: Any) -> None:
        self.serves_http = options["dashboard"]
        with dask.config.set(_SETTINGS):
            super().__init__(**options)
        ReversePool(self)

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Dask would serve HTTP, without authentication, even when its dashboard is off."""
        if self.serves_http:
            super().start_http_server(*args, **kwargs)


class OwnWorker(Worker):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        with dask.config.set(_SETTINGS):
            super().__init__(*args, **kwargs)

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """It serves none."""


def _key_and_certificate() -> tuple[str, str]:
    """Dask's temporary certificate is valid only from now."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "ibfu-sweep")])
    certificate = x509.CertificateBuilder(
        name, name, key.public_key(), x509.random_serial_number(), now - _VALID, now + _VALID
    ).sign(key, hashes.SHA256())
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return private.decode(), certificate.public_bytes(Encoding.PEM).decode()


@dataclass(frozen=True)
class Link:
    """A folder that only its owner can open. It lasts as long as one scheduler."""

    path: Path

    def create(self, tls: bool) -> None:
        self.path.mkdir(mode=0o700)
        if tls:
            key, certificate = _key_and_certificate()
            self._write("key.pem", key)
            self._write("certificate.pem", certificate)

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
        if dashboard is not None and importlib.util.find_spec("bokeh") is None:
            raise InputError(
                "the profile asks for Dask's dashboard, which needs: pip install bokeh"
            )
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
        scheduler = {"cls": OwnScheduler, "options": options}
        with warnings.catch_warnings():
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
