"""Tasks that only sleep. They import so little that one machine holds a thousand workers."""

import os
import time
from typing import NamedTuple


class Sleep(NamedTuple):
    first: int  # which makes it unlike any other
    runs: int

    def run(self, records):
        """A real fit's records for each, as their pickle."""
        time.sleep(self.runs)
        return [bytes(bytearray(records)) for _ in range(self.runs)]


class Arrive(NamedTuple):
    """It ends when every worker has one, and so has started."""

    number: int
    count: int
    folder: str

    def run(self, _):
        os.mkdir(f"{self.folder}/{self.number}")  # noqa: PTH102
        while len(os.listdir(self.folder)) < self.count:  # noqa: PTH208
            time.sleep(3)
