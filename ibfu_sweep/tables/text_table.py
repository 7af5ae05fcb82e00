"""Splitting a text file into a header and rows of cells."""

import codecs
import csv
import re
from collections.abc import Container
from dataclasses import dataclass, replace
from itertools import pairwise

from ..errors import InputError
from .blocks import first_lines
from .cells import ERRORS, has_value, is_word
from .formulas import unguarded
from .layout import Record, find_table, trimmed

MAX_ROWS = 200_000
_OTHER_LINES = 1000  # that a file may hold beside so many rows: its header, and prose
_SEPARATORS = ["\t", ";", ",", "|", " "]
_LONE_SIGN = re.compile(r"(?<!\S)([<>]=?|[≤≥]) (?=[-+.]?\d)")  # as in "> 5e5", which is one cell


@dataclass(frozen=True)
class Cells:
    headers: list[list[str]]  # the likeliest first
    rows: list[list[str]]
    lines: list[int]  # of each row, from 1
    decimal_comma: bool  # whether a comma in a cell can be one
    skipped: dict[str, list[int]]  # lines, by what they were taken for
    units: list[str]  # of each column, or empty
    numeric: list[int]  # the skipped lines that may yet be rows


def split(content: bytes, label: str, skip: Container[int] = ()) -> list[Cells]:
    text = _decode(content, label)
    require_few_rows(max(text.count("\n"), text.count("\r")) - _OTHER_LINES, label)
    tables = split_lines(re.split(r"\r\n|\r|\n", text), label, skip)
    require_few_rows(sum(len(each.rows) for each in tables), label)
    if "'" not in text:
        return tables
    return [replace(k, headers=_unguarded(k.headers), rows=_unguarded(k.rows)) for k in tables]


def _unguarded(rows: list[list[str]]) -> list[list[str]]:
    return [list(map(unguarded, row)) for row in rows]


def require_few_rows(count: int, label: str) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{label} has over {MAX_ROWS:,} rows, which is the limit")


def split_lines(
    lines: list[str],
    label: str,
    skip: Container[int] = (),
    separator: str | None = None,
    unit: str = "line",
) -> list[Cells]:
    """Each table. The lines in `skip`, which count from 1, are taken for blank."""
    lines = lines[: max((i + 1 for i, line in enumerate(lines) if line.strip(" \x1a")), default=0)]
    asked = [count for count in range(1, len(lines) + 1) if count in skip]
    lines = ["" if count in skip else line for count, line in enumerate(lines, 1)]
    usual = separator or _separator([line for line in lines if _has_content(line)], label)
    records = _records(lines, usual, label)
    starts = first_lines(sorted(records + _commented(lines, usual)), usual != ",")
    if not starts or set.intersection(*starts.values()):  # a header may be repeated on each page
        try:
            if not (whole := _table(lines, records, usual, label, unit, asked)).numeric:
                return [whole]
        except InputError:
            if len(starts) < 2:
                raise
        if len(starts) < 2:
            return [whole]
    tables = []
    for first, beyond in pairwise([1, *list(starts)[1:], len(lines) + 1]):
        own = [""] * (first - 1) + lines[first - 1 : beyond - 1]
        among = [each for each in records if first <= each.line < beyond]
        tables.append(_table(own, among, usual, label, unit, asked * (first == 1)))
    return tables


def _commented(lines: list[str], separator: str) -> list[Record]:
    """The comments that stand directly above a line that is none, as a header may."""
    return [
        Record(count, _cells(line.lstrip(" #"), separator if separator in line else " "))
        for count, (line, below) in enumerate(pairwise(lines), 1)
        if "#" in line and _is_comment(line) and _has_content(below)
    ]


def _table(
    lines: list[str], records: list[Record], separator: str, label: str, unit: str, asked: list[int]
) -> Cells:
    decimal_comma = separator != ","
    layout = find_table(records, decimal_comma, label, unit)
    comments = [count for count, line in enumerate(lines, 1) if _is_comment(line)]
    headers = layout.headers
    if commented := _commented_header(lines[: layout.rows[0].line - 1], separator, layout.width):
        # It is the likelier if only prose stands above it.
        adjacent = layout.rows[0].line - 1 in comments and any(
            " " in k for h in headers[:1] for k in h
        )
        headers = [commented, *headers] if adjacent else [*headers, commented]
        if headers[0] is commented:
            comments.remove(max(k for k in comments if k < layout.rows[0].line))
    skipped = layout.skipped | {"as the study asks": asked}
    skipped["a comment"] = sorted(comments + skipped.get("a comment", []))
    units, *headers = ((k + [""] * layout.width)[: layout.width] for k in [layout.units, *headers])
    places, rows = zip(*layout.rows, strict=True)
    numeric = layout.numeric
    if is_word(rows[0][0], decimal_comma):  # a label may begin with #
        cut = {count: _cells(lines[count - 1], separator) for count in comments}
        alike = {k: v for k, v in cut.items() if len(v) == layout.width and " " not in v[0]}
        numeric += [k for k, v in alike.items() if any(has_value(c, decimal_comma) for c in v)]
    return Cells(headers, list(rows), list(places), decimal_comma, skipped, units, sorted(numeric))


def _decode(content: bytes, label: str) -> str:
    marks = {
        "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
        "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    }
    marked = [name for name, starts in marks.items() if content.startswith(starts)]
    zeros = [content[i:400:2].count(0) for i in (0, 1)]
    if not marked and not min(zeros) and max(zeros) > len(content[:400]) / 3:  # UTF-16, unmarked
        marked = ["utf-16-be" if zeros[0] else "utf-16-le"]
    # Latin-1 takes any code page. Numbers survive it, though a name in another alphabet does not.
    for encoding in marked[:1] or ["utf-8-sig", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError(f"{label} is not text, Parquet or xlsx. Save it as CSV, in UTF-8")


def _has_content(line: str) -> bool:
    return bool(line.strip()) and not _is_comment(line)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not line.lstrip().lower().startswith(ERRORS)


def _separator(lines: list[str], label: str) -> str:
    """The first that occurs, outside quotes, in most of the last lines that are mostly digits."""
    if not lines:
        raise InputError(f"{label} is empty")
    lines = lines[-500:]
    numeric = [line for line in lines if sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))]
    lines = numeric if len(numeric) > 1 else [k for k in lines if any(map(str.isdigit, k))] or lines
    sample = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines[-50:]]
    for separator in _SEPARATORS:
        if 2 * sum(separator in line for line in sample) > len(sample):
            return separator
    return "\t"


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = _LONE_SIGN.sub(r"\1", line.strip().replace("\t", " "))
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _records(lines: list[str], separator: str, label: str) -> list[Record]:
    """Each record with its first line's number. A quoted cell may span lines."""
    records, held = [], ""
    opens = re.compile(rf'(^|{re.escape(separator)})\s*"([^"]|"")*$')
    for count, line in enumerate(lines, 1):
        if not held:
            if not _has_content(line) and separator not in line.strip(" "):
                continue
            if _is_comment(line):
                continue
            start = count
        held += line + " "
        if held.count('"') % 2 == 0 or not opens.search(held):
            records.append(Record(start, _cells(held, separator)))
            held = ""
    if held:
        raise InputError(f"{label}, line {start}: a quotation mark is never closed")
    return records


def _commented_header(above: list[str], separator: str, width: int) -> list[str] | None:
    """numpy.savetxt writes its header behind a #."""
    comments = [line.lstrip(" #") for line in above if line.lstrip().startswith("#")]
    for each in [separator, " "] if comments else []:
        if len(cells := trimmed(_cells(comments[-1], each))) == width:
            return cells
    return None
