"""A results folder on a cluster, and the scheduler that serves it."""

import importlib.util
import ipaddress
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from distributed import Scheduler
from distributed.utils import get_ip_interface

from ...errors import ClusterError, InputError
from ..executor import Placement
from ..link import Link, QuietScheduler


@dataclass(frozen=True)
class SlurmContext(Placement):
    def __post_init__(self) -> None:
        if self.profile.mode not in ("jobs", "allocation"):
            raise InputError(f"this needs a SLURM profile, not one with mode = {self.profile.mode}")
        if "\\" in str(self.logs) or not str(self.logs).isprintable():
            raise InputError(
                f"SLURM cannot write a log to {str(self.logs)!r}, which has a backslash or a "
                "control character in it. Choose another --out"
            )

    @contextmanager
    def linked(self) -> Iterator[Link]:
        link = Link(self.link)
        link.remove()
        try:
            link.create(self.profile.tls)
            yield link
        finally:
            link.remove()

    def scheduler(self) -> tuple[type[Scheduler], dict[str, Any]]:
        """Its class, and where it listens."""
        profile = self.profile
        options: dict[str, Any] = {"host": profile.host}
        try:
            if profile.interface:
                options["host"] = get_ip_interface(profile.interface)
            elif profile.host:
                socket.create_server((profile.host, 0)).close()
        except (OSError, ValueError) as error:
            key = "interface" if profile.interface else "host"
            raise ClusterError(f"cannot listen on the profile's {key}: {error}") from error
        if profile.dashboard is None:
            return QuietScheduler, options
        if importlib.util.find_spec("bokeh") is None:
            raise InputError(
                "the profile asks for Dask's dashboard, which needs: pip install bokeh"
            )
        return Scheduler, options | {"dashboard": True, "dashboard_address": profile.dashboard}

    def publish(self, link: Link, address: str) -> None:
        """Workers share the scheduler's host only on loopback: another node could not bind it."""
        host = self.profile.host
        local = host and ipaddress.ip_address(socket.gethostbyname(host)).is_loopback
        link.publish(address, host if local else None, self.profile.interface)
