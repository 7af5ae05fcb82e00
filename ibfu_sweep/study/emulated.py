"""An output's simulations as an emulator takes them, and its emulator from a saved state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.emulators.emulator import EMULATORS
from ..engine.emulators.simulator import Response, Runs, Simulator
from ..engine.linalg import Array, Mask
from .held import as_inputs
from .problem import Problem


def scaled_runs(problem: Problem, output: int) -> Runs:
    runs, inputs = problem.runs[output], problem.inputs
    x, theta = np.nan_to_num(inputs.encode(runs.x)), problem.parameters.scale(runs.theta)
    x = np.c_[x, as_inputs(runs, problem.knowledge.fixed)[0]]
    y = problem.transform(output).scale(runs.y)
    if runs.grid is None or runs.axis is None:
        return Runs(x, theta, y)
    grid = inputs.scale(runs.grid[:, None].repeat(len(inputs.names), 1))[:, runs.axis]
    return Runs(x, theta, y, grid, inputs.start(runs.axis))


def restored(problem: Problem, output: int, kind: str, saved: dict[str, Any]) -> Simulator:
    emulator = EMULATORS[kind].restore(saved, scaled_runs(problem, output))
    held = as_inputs(problem.runs[output], problem.knowledge.fixed)[1]
    return _Masked(emulator, _used(problem, output), held)


def _used(problem: Problem, output: int) -> Mask:
    """The encoded inputs that an output has. A peak, beside a curve, lacks the curve's index."""
    runs = problem.runs[output]
    lacking = np.isnan(runs.x[:1]) & (np.arange(runs.x.shape[1]) != runs.axis)
    return np.isfinite(problem.inputs.encode(np.where(lacking, np.nan, problem.inputs.high))[0])


@dataclass(frozen=True)
class _Masked:
    emulator: Simulator
    used: Mask
    held: Array  # the fixed parameters that the runs varied, which are its last inputs

    def at(self, inputs: Array) -> Response:
        return self.emulator.at(np.c_[inputs * self.used, np.tile(self.held, (len(inputs), 1))])
