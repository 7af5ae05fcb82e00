"""Exponential back-off, for calls that a busy controller should not get again at once."""

import time
from dataclasses import dataclass


@dataclass
class Backoff:
    first_s: float
    most_s: float
    delay_s: float = 0.0
    until: float = 0.0

    def ready(self) -> bool:
        return time.monotonic() >= self.until

    def failed(self) -> None:
        self.delay_s = min(self.most_s, 2 * self.delay_s or self.first_s)
        self.tried()

    def tried(self) -> None:
        """Until `reset`, even the tries that have not failed are kept apart."""
        self.until = time.monotonic() + self.delay_s

    def reset(self) -> None:
        self.delay_s = self.until = 0.0

    def sleep(self) -> None:
        self.failed()
        time.sleep(self.delay_s)
