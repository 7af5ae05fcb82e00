"""Tables that a user asks for, in CSV or Parquet."""

from pathlib import Path

import pandas as pd

from .files import replacing


def csv_text(table: pd.DataFrame) -> str:
    return table.to_csv(index=False)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """In Parquet if its name says so."""
    with replacing(path) as temporary:
        write = table.to_parquet if path.suffix.lower() == ".parquet" else table.to_csv
        write(temporary, index=False)
