"""Finding the table among a file's lines: its rows, its header, and the prose around them."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import InputError
from .cells import MISSING, has_value, is_word, limit, marks_failure
from .units import are_units

_MARK = re.compile(r"(%+|!+|//+|;+|\*+)\s*")  # of a comment, in one language or another
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/^%\N{DEGREE SIGN}].*|-|[kMGmnu\N{MICRO SIGN}]?(m|s|g|N|Pa|V|J|W|Hz|eV|mol)"
    r"|K|C|h|min|sec|bar|psi|deg\w*|rad|days?"
)
_DIGITS = re.compile(r"(?<![\w.])\d")  # that are no part of a name
_FEW = 3  # rows above a second header, which may yet be prose


class Record(NamedTuple):
    line: int  # from 1
    cells: list[str]


@dataclass
class Layout:
    headers: list[list[str]]  # the likeliest first
    rows: list[Record]
    width: int
    skipped: dict[str, list[int]] = field(
        default_factory=dict
    )  # lines, by what they were taken for
    units: list[str] = field(default_factory=list)  # the row of them below the header, if any
    numeric: list[int] = field(default_factory=list)  # skipped lines that may yet be rows


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that trailing separators leave."""
    if cells[-1:] != [""]:
        return cells
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def find_table(records: list[Record], decimal_comma: bool, label: str, unit: str) -> Layout:
    shape = _Shape(records, decimal_comma, label)
    first, last = _ends(records, shape)
    found = shape.headers(records[:first])
    if not found:  # a row of nothing but gaps counts only below a header
        while not shape.count(records[first].cells):
            first += 1
    layout = Layout([each.cells for each in found], [], shape.filled)
    layout.width = max([shape.filled, *map(len, layout.headers[:1])])
    prose = [each for each in records[:first] if any(each.cells)]
    below = (cells for line, cells in prose if found and line > found[0].line)
    layout.units = next(filter(are_units, below), [])
    layout.skipped["a title, units or prose"] = [k for k, _ in prose if k not in dict(found[:1])]
    layout.skipped["prose below the table"] = [k for k, cells in records[last + 1 :] if any(cells)]
    _take_rows(records[first : last + 1], shape, layout, f"{label}, {unit}")
    others = records[:first] + records[last + 1 :]
    headers = {each.line for each in found}
    layout.numeric = [k for k, cells in others if k not in headers and shape.is_numeric(cells)]
    return layout


def _ends(records: list[Record], shape: "_Shape") -> tuple[int, int]:
    """The first of the table's rows, and the last."""
    rows = shape.rows
    first, last = rows[0], rows[-1]
    others = sorted(set(range(first, last)) - set(rows))
    headings = [i for i in others if shape.is_heading(records[i].cells)]
    above = sum(i < headings[0] for i in rows) if headings else len(rows)
    headed = first and shape.is_heading(records[first - 1].cells) and above > 1
    if above <= min(_FEW, len(rows) - above) and not headed:
        first = rows[above]  # those above the header were a sample's particulars
    while first and shape.may_be_a_row(records[first - 1].cells):
        first -= 1
    while last + 1 < len(records) and shape.may_be_a_row(records[last + 1].cells, below=True):
        last += 1
    while not any(records[last].cells):
        last -= 1
    return first, last


def _take_rows(records: list[Record], shape: "_Shape", layout: Layout, place: str) -> None:
    for line, cells in records:
        if (
            cells[:1]
            and _MARK.match(cells[0])
            and not marks_failure(cells[0])
            and 0 in shape.numeric
        ):
            layout.skipped.setdefault("a comment", []).append(line)
        elif shape.repeats(cells, layout.headers):
            layout.skipped.setdefault("the header again", []).append(line)
        elif any(cells) and (len(cells) < layout.width or any(cells[layout.width :])):
            raise InputError(
                f"{place} {line}: expected {layout.width} columns, found {len(cells)}. "
                "To leave it out, list it in problem.observed_skip or problem.simulated_skip"
            )
        else:
            layout.rows.append(Record(line, (cells + [""] * layout.width)[: layout.width]))


class _Shape:
    """That of most of the rows: how many cells, and which of them hold numbers."""

    def __init__(self, records: list[Record], decimal_comma: bool, label: str) -> None:
        self.decimal_comma, votes = decimal_comma, Counter[int]()
        sample = [cells for _, cells in records[:: len(records) // 2000 + 1] + records[-1:]]
        sample = sample if any(map(self.count, sample)) else [cells for _, cells in records]
        for cells in sample:
            # A line of prose may have a number in it, but it is mostly words.
            votes[len(cells)] += round(100 * (self.count(cells) / max(1, len(trimmed(cells)))) ** 2)
            votes[len(cells)] += bool(self.count(cells))
        if not votes.total():
            raise InputError(f"{label} has no rows of numbers")
        self.width = votes.most_common(1)[0][0]
        usual = [cells for cells in sample if len(cells) == self.width and self.count(cells)]
        numbers = [
            sum(has_value(c, decimal_comma) for c in each) for each in zip(*usual, strict=True)
        ]
        words = [sum(map(self._is_word, each)) for each in zip(*usual, strict=True)]
        self.numeric = [i for i in range(self.width) if numbers[i] > words[i]]
        if not self.numeric or not any(map(self.fits, usual)):
            self.numeric = [i for i, cell in enumerate(usual[-1]) if has_value(cell, decimal_comma)]
        self.rows = [i for i, record in enumerate(records) if self.fits(record.cells)]
        self.filled = max(len(trimmed(records[i].cells)) for i in self.rows)

    def count(self, cells: list[str]) -> int:
        return sum(has_value(cell, self.decimal_comma) for cell in cells)

    def fits(self, cells: list[str]) -> bool:
        own = [cells[i] for i in self.numeric if i < len(cells)]
        return (
            len(cells) == self.width and bool(self.count(own)) and not any(map(self._is_word, own))
        )

    def is_numeric(self, cells: list[str]) -> bool:
        """Unlike prose, and unlike a sample's particulars, which begin with their names."""
        numbers, words = self.count(cells), sum(map(self._is_word, cells))
        named = bool(numbers) and 0 in self.numeric and self._is_word(cells[0])
        return bool(numbers) and not named and (numbers > words or self.fits(cells))

    def is_heading(self, cells: list[str]) -> bool:
        return len(cells) >= self.filled and all(self._is_word(cells[i]) for i in self.numeric)

    def may_be_a_row(self, cells: list[str], below: bool = False) -> bool:
        """Beside the rows. It is better refused as a bad one than skipped as prose."""
        words, numbers = sum(map(self._is_word, cells)), self.count(cells)
        if not words:
            return bool(numbers) or below or all(cell.casefold() in MISSING for cell in cells)
        if _MARK.match(cells[0]) or cells[0].endswith((":", "=")):
            return False
        own = [cells[i] for i in self.numeric if i < len(cells)]
        if len(cells) == self.width and len(own) == 1 < self.width and _DIGITS.search(cells[0]):
            return below or bool(_DIGITS.search(own[0]))  # as a date, and a value that is spoilt
        if len(cells) == self.width:
            # Beside words, <2 and >63 may be the headings of classes.
            own = [cell for cell in own if below or not limit(cell, self.decimal_comma)]
            return bool(self.count(own)) or (
                below and not any(map(self._is_word, own)) and any(own)
            )
        labels = self.width - len(self.numeric)  # so a row that was cut short has no more words
        return below and bool(numbers) and words <= labels and not any(map(self._is_word, own))

    def as_header(self, cells: list[str]) -> list[str] | None:
        names = trimmed(cells)
        if len(names) == self.filled + 1 and (
            _MARK.fullmatch(names[0]) or names[0][-1:] in (":", "=")
        ):
            names = names[1:]
        elif names and (mark := _MARK.match(names[0])):
            names = [names[0][mark.end() :], *names[1:]]
        named = [name for name in names if name.casefold() not in MISSING and not _is_rule(name)]
        if len(named) < max(1, self.filled - 1) or self.count(names) == len(named):
            return None
        if len(names) == self.filled - 1 and len(cells) < self.width:
            return ["", *names]  # R leaves its row names without a heading
        return names if len(names) <= self.width or not self.count(names) else None

    def repeats(self, cells: list[str], headers: list[list[str]]) -> bool:
        text = "".join(cells)  # searching it spares nearly every row the slower test
        return any(each[-1] in text for each in headers) and self.as_header(cells) in headers

    def headers(self, above: list[Record]) -> list[Record]:
        """A title may stand above the header, and a row of units below it."""
        found = [Record(k, names) for k, cells in above[::-1] if (names := self.as_header(cells))]
        found = ([each for each in found if len(each.cells) <= self.width] or found)[:3]
        if len(found) > 1 and found[0].line == found[1].line + 1:
            lower, upper = (each.cells for each in found[:2])
            units = sum(bool(_UNIT.fullmatch(cell)) or not cell for cell in lower)
            plain = not any(" " in cell for cell in upper) and all(upper[1:]) and self.filled > 1
            if (2 * units > len(lower) or plain) and dict(above)[found[1].line][self.width - 1 :]:
                found[:2] = found[1::-1]
        if found and (mark := _MARK.match(first := dict(above)[found[0].line][0])):
            found += [Record(found[0].line, [first, *found[0].cells[1:]])] * (
                mark.end() < len(first)
            )
        return found

    def _is_word(self, cell: str) -> bool:
        return is_word(cell, self.decimal_comma)


def _is_rule(cell: str) -> bool:
    return bool(re.fullmatch(r"[-=_:*]{3,}", cell))
