"""An output's simulations as an emulator takes them."""

import numpy as np

from ..engine.emulators.simulator import Runs
from ..engine.linalg import Mask
from .problem import Problem


def scaled_runs(problem: Problem, output: int) -> Runs:
    runs, inputs = problem.runs[output], problem.inputs
    x, theta = np.nan_to_num(inputs.encode(runs.x)), problem.parameters.scale(runs.theta)
    y = problem.transform(output).scale(runs.y)
    if runs.grid is None or runs.axis is None:
        return Runs(x, theta, y)
    grid = inputs.scale(runs.grid[:, None].repeat(len(inputs.names), 1))[:, runs.axis]
    return Runs(x, theta, y, grid, inputs.start(runs.axis))


def used_inputs(problem: Problem, output: int) -> Mask:
    """The encoded inputs that an output has. A peak, beside a curve, lacks the curve's index."""
    runs = problem.runs[output]
    lacking = np.isnan(runs.x[:1]) & (np.arange(runs.x.shape[1]) != runs.axis)
    return np.isfinite(problem.inputs.encode(np.where(lacking, np.nan, problem.inputs.high))[0])
