"""Tables that a user asks for, in CSV or Parquet."""

from pathlib import Path

import pandas as pd

from ..tables.formulas import guarded
from .files import replacing


def csv_text(table: pd.DataFrame) -> str:
    """No cell of it is a formula."""
    safe = table.copy()
    for k, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            safe.isetitem(k, table.iloc[:, k].astype(object).map(guarded))
    return safe.rename(columns=guarded).to_csv(index=False)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """In Parquet if its name says so."""
    with replacing(path) as temporary:
        if path.suffix.lower() == ".parquet":
            table.to_parquet(temporary, index=False)
        else:
            temporary.write_text(csv_text(table), encoding="utf-8", newline="")
