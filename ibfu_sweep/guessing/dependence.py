"""Telling outputs from inputs in a table of runs: only an output depends on the parameters.

The test is an F test of a regression on ranks (Conover and Iman 1981), so that no scale matters.
"""

import numpy as np
from scipy.special import fdtrc

from ..engine.linalg import Array

_CERTAIN, _SUSPECT = 1e-4, 3e-3  # p-values


def outputs_among(columns: dict[str, Array], theta: Array) -> tuple[list[str], list[str]]:
    """Those that are outputs, and those that may be."""
    open_to = [name for name, values in columns.items() if not _is_grid(values)]
    p = {name: _p_value(columns[name], theta, []) for name in open_to}
    # The inputs' effect can hide the parameters'. Inputs usually come first, so allow for those.
    for name in [name for name in open_to if p[name] >= _CERTAIN]:
        before = list(columns)[: list(columns).index(name)]
        inputs = [columns[each] for each in before if p.get(each, 1) >= _CERTAIN]
        p[name] = min(p[name], _p_value(columns[name], theta, inputs)) if inputs else p[name]
    return [k for k in p if p[k] < _CERTAIN], [k for k in p if _CERTAIN <= p[k] < _SUSPECT]


def _is_grid(values: Array) -> bool:
    """A column that repeats a few values was set, and not computed."""
    finite = values[np.isfinite(values)]
    return 2 * len(np.unique(finite)) <= len(finite)


def _p_value(values: Array, theta: Array, inputs: list[Array]) -> float:
    table = np.column_stack([values, *inputs, theta])
    table = table[np.isfinite(table).all(1)]
    ranks = [np.unique(column, return_inverse=True)[1] for column in table.T]
    y, *others = (rank / max(1, rank.max(initial=0)) - 0.5 for rank in ranks)
    x, t = np.reshape(others[: len(inputs)], (-1, len(y))).T, np.transpose(others[len(inputs) :])
    without = np.c_[np.ones(len(y)), x, x**2, x**3]
    designs = [np.c_[without, t], np.c_[without, t, t**2]]

    def left(design: Array) -> float:
        return float(((y - design @ np.linalg.lstsq(design, y)[0]) ** 2).sum()) + 1e-12

    found = [1.0]
    for design in designs:
        added, freedom = design.shape[1] - without.shape[1], len(y) - design.shape[1]
        if freedom > 2:
            ratio = max(0, left(without) / left(design) - 1) * freedom / added
            found.append(float(fdtrc(added, freedom, ratio)))
    return min(found)
