"""Whether a process still lives, where that can be seen from here."""

import os
import socket
from contextlib import suppress
from pathlib import Path


def process_space() -> str:
    """The same for two processes only if each can see the other's id."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return " ".join(parts)


def birth(pid: int) -> str | None:
    """What tells a process from a later one with its id. None if the system does not say."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return "ended" if fields[0] == "Z" else fields[19]


def lives(pid: int, born: str | None) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:  # another user's
        pass
    return birth(pid) in (None, born)
