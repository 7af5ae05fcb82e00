"""A results folder on a cluster, and the scheduler that serves it."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from distributed import SpecCluster

from ...errors import ClusterError, InputError
from ..addresses import LOOPBACK, by_interface, is_loopback
from ..executor import Placement
from ..link import Link

_ELSEWHERE = (
    "A driver on a login node may be behind a firewall: use `ibfu-sweep submit`. If compute nodes "
    'cannot reach each other, set mode = "allocation" with jobs = 1'
)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Site(Placement):
    def __post_init__(self) -> None:
        if self.borrowed is not None:
            raise InputError("this needs a profile. A Dask cluster goes to `sweep` and the like")
        if self.profile.mode not in ("jobs", "allocation"):
            raise InputError(
                f"this needs a SLURM profile or the like, not one with mode = {self.profile.mode}"
            )
        if "\\" in str(self.logs) or not str(self.logs).isprintable():
            raise InputError(
                f"a job cannot write a log to {str(self.logs)!r}, which has a backslash or a "
                "control character in it. Choose another --out"
            )

    @contextmanager
    def serving(self) -> Iterator[SpecCluster]:
        profile, link = self.profile, Link(self.link)
        hosts = self._hosts()
        remedy = f"The driver offered all its addresses, so `interface` cannot help. {_ELSEWHERE}"
        if profile.host or (profile.interface and not profile.tls):
            key = "host" if profile.host else "interface"
            remedy = f"Remove `{key}` from the profile, and the driver offers all its addresses"
        self.logs.mkdir(exist_ok=True)
        link.remove()
        try:
            link.create(profile.tls)
            with link.serving(hosts, remedy, profile.dashboard) as cluster:
                yield cluster
        finally:
            if self.holds():
                link.remove()

    def _hosts(self) -> list[str]:
        """Where the scheduler listens, the best first."""
        profile = self.profile
        if profile.host:
            try:
                with socket.create_server((profile.host, 0)) as server:
                    if (host := server.getsockname()[0]) != "0.0.0.0":
                        return [host]
            except (OSError, ValueError) as error:
                raise ClusterError(f"cannot listen on the profile's host: {error}") from error
        interfaces = by_interface()
        preferred = interfaces.get(profile.interface or "", [])
        if profile.interface and not preferred:
            lack = f"{socket.gethostname()} has no {profile.interface}, but {', '.join(interfaces)}"
            if not profile.tls:
                raise ClusterError(f"cannot listen on the profile's interface: {lack}")
            _log.warning(f"The profile's interface is not used: {lack}.")
        if preferred and not profile.tls:  # that network is then the only protection
            return preferred
        others = [host for hosts in interfaces.values() for host in hosts if not is_loopback(host)]
        others.sort(key=lambda host: ":" in host)
        return list(dict.fromkeys([*preferred, *others, LOOPBACK]))
