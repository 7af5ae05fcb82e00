"""Splitting a text file into a header and rows of cells."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass

from ..errors import InputError

# A spreadsheet's errors look like comments, but stand for a value.
_ERRORS = ("#n/a", "#div/0!", "#num!", "#value!", "#ref!", "#name?", "#null!")
MISSING = {"", "na", "n/a", "null", "none", *_ERRORS}
MISSING |= {"nan", "-nan", "+nan", "nan(ind)", "-nan(ind)"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
MAX_ROWS = 200_000
_SEPARATORS = ["\t", ";", ",", "|", " "]


@dataclass(frozen=True)
class Cells:
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]  # of each row, from 1
    decimal_comma: bool  # whether a comma in a cell can be one


def number(cell: str, decimal_comma: bool) -> float | None:
    """The cell's value, NaN if it marks a missing one, or None if it is text."""
    if cell.casefold() in MISSING:
        return float("nan")
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if decimal_comma:
        cell = cell.replace(",", ".")
    return float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else None


def split(content: bytes, label: str) -> Cells:
    text = _decode(content, label)
    require_few_rows(max(text.count("\n"), text.count("\r")), label)
    return split_lines(re.split(r"\r\n|\r|\n", text), label)


def require_few_rows(count: int, label: str) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{label} has over {MAX_ROWS:,} rows, which is the limit")


def split_lines(
    lines: list[str], label: str, separator: str | None = None, unit: str = "line"
) -> Cells:
    lines = lines[: max((i + 1 for i, line in enumerate(lines) if line.strip(" \x1a")), default=0)]
    separator = separator or _separator([line for line in lines if _has_content(line)], label)
    decimal_comma = separator != ","
    records = _records(lines, separator, label)

    def is_data(cells: list[str]) -> bool:
        return any(
            c.casefold() not in MISSING and number(c, decimal_comma) is not None for c in cells
        )

    first = next((i for i, (_, cells) in enumerate(records) if is_data(cells)), None)
    if first is None:
        raise InputError(f"{label} has no rows of numbers")
    width = Counter(len(cells) for _, cells in records[first:]).most_common(1)[0][0]
    filled = max(len(_trimmed(cells)) for _, cells in records[first:] if len(cells) == width)
    fits = [i for i in range(first) if len(_named(records[i][1])) >= max(1, filled - 1)]
    # A title may stand above the header, and a row of units below it.
    fits = [i for i in fits if len(records[i][1]) >= width] or fits
    header = None
    if fits:
        header = _trimmed(records[fits[0] if filled > 1 else fits[-1]][1])
        if len(header) == filled - 1 and len(records[fits[0]][1]) < width:
            header = ["", *header]  # R leaves its row names without a heading
        while first > fits[-1] + 1 and not _named(records[first - 1][1]):
            first -= 1
    else:
        header = _commented_header(lines[: records[first][0] - 1], separator, filled)
    width = max(filled, len(header or ()))

    body = records[first:]
    while not any(body[-1][1]):
        body.pop()
    for line, cells in body:
        if any(cells) and (len(cells) < width or any(cells[width:])):
            raise InputError(
                f"{label}, {unit} {line}: expected {width} columns, found {len(cells)}"
            )
    if header is not None:
        header += [""] * (width - len(header))
    rows = [(cells + [""] * width)[:width] for _, cells in body]
    return Cells(header, rows, [line for line, _ in body], decimal_comma)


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
    return line.lstrip().startswith("#") and not line.lstrip().lower().startswith(_ERRORS)


def _separator(lines: list[str], label: str) -> str:
    """The first that occurs, outside quotes, in most of the last lines."""
    if not lines:
        raise InputError(f"{label} is empty")
    sample = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines[-50:]]
    for separator in _SEPARATORS:
        if 2 * sum(separator in line for line in sample) > len(sample):
            return separator
    return "\t"


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _records(lines: list[str], separator: str, label: str) -> list[tuple[int, list[str]]]:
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
            records.append((start, _cells(held, separator)))
            held = ""
    if held:
        raise InputError(f"{label}, line {start}: a quotation mark is never closed")
    return records


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that trailing separators leave."""
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _named(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.casefold() not in MISSING]


def _commented_header(above: list[str], separator: str, width: int) -> list[str] | None:
    """numpy.savetxt writes its header behind a #."""
    comments = [line.lstrip(" #") for line in above if line.lstrip().startswith("#")]
    for each in [separator, " "] if comments else []:
        if len(cells := _trimmed(_cells(comments[-1], each))) == width:
            return cells
    return None
