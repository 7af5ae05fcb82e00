"""The true parameters and discrepancy of a made-up problem."""

import numpy as np
from scipy.spatial import KDTree

from ...errors import InputError
from ...tables.categories import coded
from ...tables.reading import read_table
from ...tables.table import loosely
from ..problem import Observations, Truth
from ..schema import ProblemSection
from ..variables import Variables
from .stated import fixed_values


def read_truth(section: ProblemSection, inputs: Variables, observed: Observations) -> Truth:
    table = read_table(section.truth, "truth")
    names = {
        name: str(options.observed if options.observed in table.names else name)
        for name, options in section.inputs.items()
    }
    taken = "delta" in map(loosely, [*section.inputs, *section.parameters])
    deltas = ["discrepancy" if taken else "delta"]
    if len(section.outputs) > 1:
        deltas = [f"delta_{name}" for name in section.outputs]
    fixed, columns = fixed_values(section), [*names.values(), *section.parameters, *deltas]
    table = table if table.names else table.named(table.by_position(columns, fixed))
    columns = [name for name in columns if name not in fixed]
    table = coded(table, {names[name]: levels for name, levels in inputs.levels.items()})
    x, theta, delta = np.split(table.complete_rows(columns)[0], [len(names), -len(deltas)], axis=1)
    gap, row = KDTree(inputs.encode(x)).query(inputs.encode(observed.x))
    if gap.max() > 1e-5:
        where = {k[2:]: v[gap.argmax()].item() for k, v in inputs.columns(observed.x).items()}
        raise InputError(f"{table.label} has no complete row for the observation at {where}")
    return Truth(theta[row], delta[row, observed.output])
