"""Text that a spreadsheet would run as a formula. In our CSV it follows an apostrophe."""

import re

from .cells import number

# Apostrophes that are the text's own gain another, so that reading undoes writing.
_RUNS = re.compile(r"'*\s*[-=+@\uff1d\uff0b\uff0d\uff20]|'*[\t\r]")


def guarded(cell: object) -> object:
    runs = isinstance(cell, str) and _RUNS.match(cell) and number(cell, False) is None
    return f"'{cell}" if runs else cell


def unguarded(cell: str) -> str:
    return cell[1:].strip() if cell[:1] == "'" and _RUNS.match(cell) else cell
