"""Whether a study is a folder's own, with simulations added."""

import numpy as np

from ..study.problem import Problem, Simulations, rounded

# The other hashes that may change with the simulations, since their defaults come from those.
FOLLOWING = {"simulator", "ranges", "output_scale", "log inputs", "levels", "log transforms"}
_REGRIDDED = 0.02  # of the outputs' sd: what moving curves to another grid may change


def count_missing(old: Problem, new: Problem) -> int:
    """How many of the old runs the new problem lacks, or has with another result."""
    if len(old.runs) != len(new.runs):
        return max(len(runs.y) for runs in old.runs)
    missing = 0
    for before, after in zip(old.runs, new.runs, strict=True):
        results: dict[tuple, list[int]] = {}
        for number, key in enumerate(_places(new, after)):
            results.setdefault(key, []).append(number)
        kept = [
            any(_same(before, i, after, k) for k in results.get(key, []))
            for i, key in enumerate(_places(old, before))
        ]
        missing = max(missing, kept.count(False))
    return missing


def _places(problem: Problem, runs: Simulations) -> list[tuple]:
    """With levels by name, since a new one moves the others' positions."""
    x = problem.inputs.columns(np.nan_to_num(runs.x))
    fixed = list(problem.knowledge.fixed.values())
    held = np.tile(fixed, (len(runs.y), 1)) if runs.held is None else runs.held
    columns = [*x.values(), *runs.theta.T, *held.T]
    return list(zip(*(map(_rounded, each) for each in columns), strict=True))


def _rounded(value: float | str) -> float | str:
    return rounded(value, 10) if isinstance(value, float) else value


def _same(before: Simulations, i: int, after: Simulations, k: int) -> bool:
    """A table that was written again may differ in its last digits."""
    if before.grid is None or after.grid is None or np.array_equal(before.grid, after.grid):
        return before.y[i].shape == after.y[k].shape and np.allclose(
            before.y[i], after.y[k], 1e-12, 0
        )
    inside = (before.grid >= after.grid[0]) & (before.grid <= after.grid[-1])
    moved = np.interp(before.grid[inside], after.grid, after.y[k])
    return np.allclose(before.y[i, inside], moved, 0, _REGRIDDED * before.y.std())
