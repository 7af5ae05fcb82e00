"""The driver offers every address that it has, and a worker takes one that answers."""

import asyncio
import ipaddress
import os
import socket
import ssl
from urllib.parse import urlsplit

import psutil

LOOPBACK = "127.0.0.1"
_ANSWER_S = 8
_HEAD_START_S = 0.5  # of each address over the next (Happy Eyeballs, RFC 8305)


def by_interface() -> dict[str, list[str]]:
    """Those that can be listened on. Link-local ones mean nothing to another host."""
    found: dict[str, list[str]] = {}
    for name, entries in psutil.net_if_addrs().items():
        for entry in entries:
            if entry.family not in (socket.AF_INET, socket.AF_INET6):
                continue
            if not ipaddress.ip_address(entry.address).is_link_local:
                try:
                    socket.create_server((entry.address, 0), family=entry.family).close()
                except OSError:
                    continue
                found.setdefault(name, []).append(entry.address)
    return found


def is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback


def bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host


async def first_to_answer(
    addresses: list[str], tls: ssl.SSLContext | None
) -> tuple[str, str] | dict[str, str]:
    """That address, and this host's own on the way to it. Or else why each one failed.

    With TLS, only the driver itself counts as an answer.
    """
    failures = dict.fromkeys(addresses, "no answer")

    async def probe(place: int, address: str) -> tuple[str, str] | None:
        await asyncio.sleep(place * _HEAD_START_S)
        parts = urlsplit(address)
        try:
            async with asyncio.timeout(_ANSWER_S):
                _, writer = await asyncio.open_connection(parts.hostname, parts.port, ssl=tls)
        except ssl.SSLError:
            failures[address] = "something else answers"
        except OSError as error:
            failures[address] = os.strerror(error.errno) if error.errno else "no answer"
        else:
            own = writer.get_extra_info("sockname")[0]
            writer.close()
            return address, own
        return None

    probes = [asyncio.create_task(probe(*each)) for each in enumerate(addresses)]
    try:
        for each in asyncio.as_completed(probes):
            if found := await each:
                return found
        return failures
    finally:
        for task in probes:
            task.cancel()
