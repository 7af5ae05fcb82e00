"""A task that workers can import."""

import sys
from dataclasses import dataclass


@dataclass(frozen=True)
class Multiply:
    value: object

    def run(self, context):
        if self.value == "raise":
            raise ValueError("as asked")
        if self.value == "exit":
            sys.exit(3)
        return context * self.value
