"""A sheet of an xlsx workbook, as rows of cells."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Container
from typing import Any

from ..errors import InputError, suggest
from .text_table import MAX_ROWS, Cells, require_few_rows, split_lines

_MAX_UNPACKED = 1_000_000_000  # bytes


def split(content: bytes, label: str, sheet: str | None, skip: Container[int] = ()) -> list[Cells]:
    """Formulas give the values that were last saved with them."""
    sheets = _sheets(content, label, sheet)
    filled = [name for name, rows in sheets.items() if any(map(_has_number, rows))]
    if not filled:
        raise InputError(f"{label} has no rows of numbers")
    if len(filled) > 1:
        raise InputError(
            f"{label} has numbers on several sheets: {', '.join(filled)}. "
            f'Name one after its path, as in "...xlsx#{filled[0]}"'
        )
    rows = sheets[filled[0]]
    used = sorted({i for row in rows for i, cell in enumerate(row) if cell is not None})
    lines = ["\t".join(_text(row[i] if i < len(row) else None) for i in used) for row in rows]
    return split_lines([line if line.strip() else "" for line in lines], label, skip, "\t", "row")


def _sheets(content: bytes, label: str, only: str | None) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl  # slow to import

    try:
        if (
            sum(p.file_size for p in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > _MAX_UNPACKED
        ):
            raise InputError(f"{label} unpacks to over {_MAX_UNPACKED // 10**6} MB, the limit")
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            if only is not None and only not in book.sheetnames:
                raise InputError(f"{label}: no such sheet. {suggest(only, book.sheetnames)}")
            sheets = {}
            for sheet in book.worksheets:
                if sheet.title == only or (only is None and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()  # some programs write them wrongly
                    sheets[sheet.title] = list(itertools.islice(sheet.values, MAX_ROWS + 1))
                    require_few_rows(len(sheets[sheet.title]), label)
            return sheets
    except InputError:
        raise
    except Exception as error:  # the zip and XML readers raise many kinds
        raise InputError(f"{label} is not a readable xlsx workbook: {error}") from error


def _has_number(row: tuple[Any, ...]) -> bool:
    return any(isinstance(cell, int | float) or _text(cell)[:1].isdigit() for cell in row)


def _text(cell: object) -> str:
    text = "" if cell is None else " ".join(str(cell).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
