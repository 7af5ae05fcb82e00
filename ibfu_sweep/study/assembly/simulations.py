"""From the values in a table of simulations to each output's runs."""

from collections.abc import Collection

import numpy as np

from ...errors import InputError
from ..held import set_apart
from ..problem import Simulations
from ..schema import ProblemSection
from . import branches, curves
from .stated import fixed_values
from .values import Values

MAX_SIMULATIONS = 10_000
_ALIKE = 0.9  # of the span of all the branches, which each must have
_MANY_ROWS = 1000  # from which a long table is much quicker as curves


def runs_of(
    values: Values, section: ProblemSection, label: str, categories: Collection[str], plain: bool
) -> tuple[Simulations, list[str]]:
    """With notes. No curve runs along the `categories`.

    The long table of a `plain` study keeps its emulator, and so its results, unless it asks.
    """
    names, runs = list(section.inputs), Simulations(values.x, values.theta, values.y)
    axis, notes = _axis(values, section, categories), []
    asked = axis is None or values.axis is not None or section.inputs[names[axis]].curve
    if axis is not None and not asked and plain and len(runs.y) <= MAX_SIMULATIONS:
        notes += [
            f"{label} holds curves along {names[axis]}. Set problem.inputs.{names[axis]}.curve "
            "= true for a far quicker emulator."
        ] * (len(runs.y) > _MANY_ROWS)
    elif axis is not None:
        runs, said = _as_curves(runs, axis, section, label)
        notes += said

    fixed = fixed_values(section)
    free = [name for name in section.parameters if name not in fixed]
    least = len(free) + 2
    if not least <= len(runs.y) <= MAX_SIMULATIONS:
        raise InputError(
            f"{label} has {len(runs.y)} complete runs. "
            f"The emulator takes from {least} to {MAX_SIMULATIONS}"
        )
    runs, of_fixed = set_apart(runs, list(section.parameters), fixed, label)
    for name, column in zip(free, runs.theta.T, strict=True):
        if not np.ptp(column):
            raise InputError(
                f"{label}: {name} is {column[0]:g} in every run, so its effect is unknown. "
                f"Vary it, or take it out of problem.parameters, or give it fixed = {column[0]:g}"
            )
    return runs, notes + of_fixed


def _axis(values: Values, section: ProblemSection, categories: Collection[str]) -> int | None:
    if values.axis is not None:
        return values.axis
    runs = Simulations(values.x, values.theta, values.y)
    usable = {
        i: each.curve
        for i, (name, each) in enumerate(section.inputs.items())
        if name not in categories and not each.follows and np.isfinite(runs.x[0, i])
    }
    if marked := [i for i in usable if usable[i]]:
        return curves.likely_axis(runs, marked, least=2)
    return curves.likely_axis(runs, [i for i in usable if usable[i] is None])


def _as_curves(
    rows: Simulations, axis: int, section: ProblemSection, label: str
) -> tuple[Simulations, list[str]]:
    """Branches that turn at different places share no grid, and so stay as they are."""
    name, (runs, short, merged) = list(section.inputs)[axis], curves.on_one_grid(rows, axis)
    assert runs.grid is not None
    span = np.ptp(rows.x[:, axis])
    if branches.derived(section) and (short or np.ptp(runs.grid) < _ALIKE * span):
        return rows, []
    notes = [
        f"{label}: left out {short} of {short + len(runs.y)} runs, whose curves do not span "
        f"{name} = {runs.grid[0]:.4g} to {runs.grid[-1]:.4g} as the others' do."
    ] * bool(short)
    return runs, notes + [
        f"{label}: averaged {merged} rows, which give different values at the same {name} and "
        "parameters. If something else tells them apart, such as the time, make it an input."
    ] * bool(merged)


def require_covered(
    runs: Simulations, observed: Values, name: str, section: ProblemSection, levels: dict
) -> None:
    """An emulator knows nothing of a level that was not run, or of a curve beyond its ends."""
    for i, input_name in enumerate(section.inputs):
        if input_name in levels:
            for level in np.setdiff1d(observed.x[:, i], runs.values(i)):
                raise InputError(
                    f"{name} is observed at {input_name} = {levels[input_name][int(level)]!r}, "
                    "but no run has that level. Simulate it, or take those observations out"
                )
        elif len(runs.values(i)) and np.isnan(observed.x[:, i]).any():
            raise InputError(f"{name} is simulated along {input_name}, but observed with none")
    if (
        runs.grid is not None
        and runs.axis is not None
        and not (within := runs.covers(observed.x)).all()
    ):
        index, outside = list(section.inputs)[runs.axis], observed.x[~within, runs.axis]
        low, high = runs.grid[[0, -1]]
        raise InputError(
            f"{name} is observed at {index} = {outside[np.abs(outside - low).argmax()]:.6g}, but "
            f"its curves were simulated only from {low:.6g} to {high:.6g}. Simulate further, or "
            f"leave such points out with problem.inputs.{index}.use = [{low:.6g}, {high:.6g}]"
        )
