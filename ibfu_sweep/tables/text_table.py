"""Splitting a text file into a header and rows of cells."""

import codecs
import csv
import re
from collections.abc import Container
from dataclasses import dataclass

from ..errors import InputError
from .cells import ERRORS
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


def split(content: bytes, label: str, skip: Container[int] = ()) -> Cells:
    text = _decode(content, label)
    require_few_rows(max(text.count("\n"), text.count("\r")) - _OTHER_LINES, label)
    cells = split_lines(re.split(r"\r\n|\r|\n", text), label, skip)
    require_few_rows(len(cells.rows), label)
    return cells


def require_few_rows(count: int, label: str) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{label} has over {MAX_ROWS:,} rows, which is the limit")


def split_lines(
    lines: list[str],
    label: str,
    skip: Container[int] = (),
    separator: str | None = None,
    unit: str = "line",
) -> Cells:
    """The lines in `skip`, which count from 1, are taken for blank."""
    lines = lines[: max((i + 1 for i, line in enumerate(lines) if line.strip(" \x1a")), default=0)]
    asked = [count for count in range(1, len(lines) + 1) if count in skip]
    lines = ["" if count in skip else line for count, line in enumerate(lines, 1)]
    separator = separator or _separator([line for line in lines if _has_content(line)], label)
    decimal_comma = separator != ","
    layout = find_table(_records(lines, separator, label), decimal_comma, label, unit)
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
    return Cells(headers, list(rows), list(places), decimal_comma, skipped, units)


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
