"""What can be computed again, and so is kept in a results folder without its lock."""

import pandas as pd

from ..engine.linalg import Array
from . import tables
from .folder import Folder
from .problem import write_arrays


def keep_draws(folder: Folder, run_id: str, draws: dict[str, Array]) -> None:
    write_arrays(folder.draws_path(run_id), draws)


def keep_explanation(folder: Folder, run_id: str, name: str, table: pd.DataFrame) -> None:
    tables.write_frame(folder.explanation_path(run_id) / f"{name}.parquet", table)


def keep_sobol(folder: Folder, table: pd.DataFrame) -> None:
    tables.write_frame(folder.sobol_path, table)
