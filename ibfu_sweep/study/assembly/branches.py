"""The inputs that say which branch of a loop a value is on: `direction_of` and `cycle_of`."""

from typing import Any

import numpy as np

from ...engine.linalg import Array, Indices
from ...errors import InputError
from ...tables.table import Table
from ..schema import InputSection, ProblemSection
from . import loops
from .loops import DIRECTIONS, Loop

SIMULATED_GAP, OBSERVED_GAP = 1e-3, 0.03  # of a curve's span, between branches that differ


class Looped(Exception):
    """The simulations are loops, and the study must be read again with these inputs too."""

    def __init__(self, inputs: dict[str, dict[str, Any]], label: str) -> None:
        self.inputs = {name: InputSection(**each) for name, each in inputs.items()}
        self.note = (
            f"The runs in {label} are loops, so their branches are told apart by the order of the "
            f"rows. To confirm that, add {written(inputs)} to [problem.inputs]."
        )


def derived(section: ProblemSection) -> list[str]:
    return [name for name, each in section.inputs.items() if each.follows]


def with_levels(section: ProblemSection) -> dict[str, InputSection]:
    """Its inputs."""
    inputs = dict(section.inputs)
    for name in derived(section):
        if (index := inputs[name].follows) not in inputs or index in derived(section):
            raise InputError(f"problem.inputs.{name} follows {index!r}, which is not an input")
        if inputs[name].direction_of:
            levels = inputs[name].levels or list(DIRECTIONS)
            inputs[name] = inputs[name].model_copy(update={"levels": levels})
            if len(levels) != len(DIRECTIONS):
                raise InputError(f"problem.inputs.{name}.levels must be two: rising, and falling")
    if len({inputs[name].follows for name in derived(section)}) > 1:
        raise InputError("direction_of and cycle_of must all name one input")
    return inputs


def inputs_for(loop: Loop, names: list[str], taken: list[str]) -> dict[str, dict[str, Any]]:
    """As a study file holds them. `names` are the inputs', and `taken` those in any role."""
    kinds = ["direction", "cycle"] if loop.cycles > 1 else ["direction"]
    index = names[loop.axis]
    return {f"{k} of {index}" if k in taken else k: {f"{k}_of": index} for k in kinds}


def written(inputs: dict[str, dict[str, Any]]) -> str:
    entries = (
        f'{k} = {{ {key} = "{v}" }}' for k, each in inputs.items() for key, v in each.items()
    )
    return " and ".join(entries)


def assigned(
    x: Array, others: Array, section: ProblemSection, names: list[str], *, observed: bool
) -> tuple[Indices, Array, Indices]:
    """Rows of x, their inputs with the `names` filled in, and the rows that are in no order.

    `others` tell curves apart, beside the other inputs. A simulated turn ends one branch and
    begins the next, so its row comes twice.
    """
    order = list(section.inputs)
    axis, parts, shuffled = order.index(str(section.inputs[names[0]].follows)), [], list[int]()
    for curve in loops.curves_of(np.c_[np.delete(x, axis, 1), others]):
        found, free = loops.branches(index := np.nan_to_num(x[curve, axis])), 0
        shuffled += [] if loops.is_orderly(index, found) else curve.tolist()
        for first, last, direction, cycle in found:
            turns = observed and any(each.first == last for each in found if each.last > last)
            stop = last + 1 - (turns and loops.later_at_turn(index, last))
            parts += [(row, direction, cycle) for row in curve[free if observed else first : stop]]
            free = stop
    rows, directions, cycles = np.array(sorted(parts, key=lambda each: each[0])).T
    x = x[rows]
    for name in names:
        x[:, order.index(name)] = directions if section.inputs[name].direction_of else cycles
    return rows, x, np.array(shuffled, dtype=np.intp)


def one_sided(section: ProblemSection, x: Array, table: Table) -> list[str]:
    """A table that was sorted looks like one branch."""
    return [
        f"{table.label}: every row is taken for {DIRECTIONS[int(x[0, k])]} {each.follows}, by "
        f"their order. If some are not, put the rows in the order of the test, or add a column "
        f"{name!r} of {' and '.join(map(str, each.levels or ()))}."
        for k, (name, each) in enumerate(section.inputs.items())
        if each.direction_of and not table.has(each.observed or name) and not np.ptp(x[:, k])
    ]
