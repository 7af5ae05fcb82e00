"""Known, correlated errors."""

import numpy as np

from ...engine.linalg import Array
from ...errors import InputError
from ...tables.reading import Source, read_table
from ..problem import Observations

MAX_VALUES = 3000


def read_covariance(source: Source, observed: Observations, rows: int, outputs: int) -> Array:
    """It has a row for each observed value, or for each cell of the table, empty ones too."""
    if (count := len(observed.y)) > MAX_VALUES:
        raise InputError(
            f"problem.noise_covariance would be for {count} values. The limit is {MAX_VALUES}"
        )
    table = read_table(source, "noise covariance")
    columns = [column for column in table.columns if not column.is_text()]
    if len(columns) == len(table) + 1:  # its rows are labelled by numbers
        columns = columns[1:]
    matrix = np.array([column.numbers() for column in columns]).reshape(-1, len(table)).T
    if matrix.shape[0] == matrix.shape[1] + 1 or (
        table.columns[0].name == "" and _labelled(matrix)
    ):
        matrix = matrix[1:, len(matrix.T) - len(matrix) + 1 :]
    cells = observed.output * rows + observed.site
    if matrix.shape == (rows * outputs,) * 2 and len(set(cells.tolist())) == count:
        matrix = matrix[np.ix_(cells, cells)]
    if matrix.shape != (count, count):
        order = ", one output after another" * (outputs > 1)
        raise InputError(
            f"{table.label} is {len(matrix)} by {matrix.shape[1]}, but problem.noise_covariance "
            f"needs a row and a column for each of the {count} observed values{order}"
        )
    return _checked(matrix, table.label)


def _labelled(matrix: Array) -> bool:
    """Whether its first row is a header of numbers, as pandas writes, with the corner empty."""
    return len(matrix) == len(matrix.T) > 1 and bool(np.isnan(matrix[0, 0]))


def _checked(matrix: Array, label: str) -> Array:
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0] + 1
        raise InputError(f"{label} has no number in row {row}, column {column}")
    if (variances := matrix.diagonal()).min() <= 0:
        raise InputError(
            f"{label} is not positive definite: the variance in row {variances.argmin() + 1} is "
            f"{variances.min():g}"
        )
    correlation = matrix / np.sqrt(np.outer(variances, variances))
    if (gaps := np.abs(correlation - correlation.T)).max() > 1e-5:
        row, column = np.array(np.unravel_index(gaps.argmax(), gaps.shape)) + 1
        raise InputError(f"{label} is not symmetric: compare row {row}, column {column}")
    if (least := np.linalg.eigvalsh(0.5 * (correlation + correlation.T))[0]) < 1e-10:
        raise InputError(
            f"{label} is not positive definite: as a correlation matrix, its least eigenvalue is "
            f"{least:.2g}. Check that no correlation exceeds 1, that it is written with enough "
            "digits, and that each value has some error of its own"
        )
    return 0.5 * (matrix + matrix.T)
