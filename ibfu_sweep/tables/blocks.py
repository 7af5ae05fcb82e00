"""Where each table begins, in a file that has several, such as a simulator's log."""

from collections.abc import Sequence

from .cells import has_value, is_word
from .layout import Record, trimmed

_LEAST_ROWS = 2
Heading = set[tuple[str, ...]]  # its lines


def first_lines(records: Sequence[Record], decimal_comma: bool) -> dict[int, Heading]:
    """Each table's first line, and the names above its rows. A header may be a comment."""
    found: dict[int, Heading] = {}

    def is_heading(cells: list[str]) -> bool:
        return bool(cells) and all(is_word(cell, decimal_comma) for cell in cells if cell)

    def is_row(cells: list[str], width: int) -> bool:
        return len(cells) >= width >= len(trimmed(cells)) and any(
            has_value(cell, decimal_comma) for cell in cells
        )

    for i, (_, cells) in enumerate(records[:-_LEAST_ROWS]):
        if not is_heading(names := trimmed(cells)):
            continue
        if not all(is_row(each.cells, len(names)) for each in records[i + 1 : i + 1 + _LEAST_ROWS]):
            continue
        top = i  # a row of units stands below the names
        while top and i - top < 2 and records[top - 1].line == records[top].line - 1:
            if not is_heading(above := trimmed(records[top - 1].cells)) or len(above) != len(names):
                break
            top -= 1
        heading = {tuple(trimmed(each.cells)) for each in records[top : i + 1]}
        # Directly below rows of its own width, it is rather a row that lacks its numbers.
        adjacent = top > 0 and records[top - 1].line == records[top].line - 1
        among_rows = adjacent and is_row(records[top - 1].cells, len(names))
        known = {name for each in found.values() for line in each for name in line}
        if not found or not among_rows or known & {name for line in heading for name in line}:
            found[records[top].line] = heading
    return found
