"""The columns of fixed parameters in a table of runs.

Where the runs vary one, the emulator learns it as one more input, which is then held at its value.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..engine.linalg import Array
from ..errors import InputError
from .assembly.advice import wants_log
from .problem import Simulations

_SAME = 1e-5  # a table may hold the value to only six digits


def set_apart(
    runs: Simulations, names: Sequence[str], fixed: Mapping[str, float], label: str
) -> tuple[Simulations, list[str]]:
    """From runs whose theta has all these parameters. With notes."""
    if not fixed:
        return runs, []
    chosen = np.array([name in fixed for name in names])
    held, notes = runs.theta[:, chosen], []
    for column, (name, value) in zip(held.T, fixed.items(), strict=True):
        low, high = column.min(), column.max()
        if np.allclose(column, value, _SAME, 0):
            column[:] = value
        elif low == high:
            raise InputError(
                f"{label}: {name} is {low:g} in every run, but the study fixes it at {value:g}. "
                f"Fix it at {low:g}, or simulate at {value:g}"
            )
        elif not low <= value <= high:
            notes.append(
                f"The emulator is extrapolating in {name}: it is fixed at {value:g}, but was "
                f"simulated from {low:.4g} to {high:.4g}. Add simulations at that value."
            )
    varied = np.ptp(held, axis=0).any()
    return replace(runs, theta=runs.theta[:, ~chosen], held=held if varied else None), notes


def as_inputs(runs: Simulations, fixed: Mapping[str, float]) -> tuple[Array, Array]:
    """The h columns that vary, (N, h), and their fixed values, (h,), scaled by their spans."""
    if runs.held is None:
        return np.empty((len(runs.y), 0)), np.empty(0)
    table = np.vstack([runs.held, list(fixed.values())])[:, np.ptp(runs.held, axis=0) > 0]
    for column in table.T:
        column[:] = np.log(column) if wants_log(column) else column
    table = (table - table[:-1].min(0)) / np.ptp(table[:-1], axis=0)
    return table[:-1], table[-1]
