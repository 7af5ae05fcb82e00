"""Observations that come as a file for each curve."""

import re
from pathlib import Path

from ...errors import InputError
from ...tables.reading import read_table
from ...tables.table import Table, loosely

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".parquet"}


def curve_files(source: str | list[str]) -> list[str]:
    """Those of a list, a folder or a pattern, if they are alike. Otherwise none."""
    paths = source if isinstance(source, list) else _found_by(Path(source))
    tables = [read_table(path, "observations") for path in paths]
    if isinstance(source, list):  # other lists are joined side by side
        return paths if tables[0].names and have_same_names(tables) else []
    if odd := [each.label for each in tables if len(each.columns) != len(tables[0].columns)]:
        raise InputError(
            f"{odd[0]} has other columns than {paths[0]}, so they cannot be curves of one kind. "
            "Choose the files by a pattern, as in --observations 'tests/bar*.csv'"
        )
    return paths


def have_same_names(tables: list[Table]) -> bool:
    return len({frozenset(map(loosely, table.names)) for table in tables}) == 1


def _found_by(path: Path) -> list[str]:
    if path.is_dir():
        if any(path.glob("appDomain.txt")) or any(path.glob("*/appDomain.txt")):
            return []  # the layout of the MD-DDD data
        found = [each for each in path.iterdir() if each.suffix.lower() in _SUFFIXES]
    elif not path.exists() and re.search(r"[*?]", str(path)):
        found = list(Path(path.anchor).glob(str(path.relative_to(path.anchor))))
    else:
        return []
    names = [str(each) for each in found if each.is_file() and not each.name.startswith(".")]
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(12), name))
