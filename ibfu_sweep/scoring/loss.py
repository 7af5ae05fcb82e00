"""The paper's loss: normalised errors of the posterior means at the observations."""

import numpy as np

from ..engine.linalg import Array, Indices
from ..study.problem import Problem, Truth

TERMS = ("nrmse_y", "nrmse_theta", "nrmse_delta", "loss")


def rmse(estimate: Array, true: Array) -> float:
    return float(np.sqrt(np.mean((estimate - true) ** 2)))


def signal_size(true: Array, fallback: float) -> float:
    """The range of a signal. If it is constant, its size, and if that is 0, `fallback`."""
    size = float(np.abs(true).max())
    return float(np.ptp(true)) if np.ptp(true) > 1e-9 * size else size or fallback


def nrmse(estimate: Array, true: Array, fallback: float) -> float:
    return rmse(estimate, true) / signal_size(true, fallback)


def signal_sizes(problem: Problem, true: Array, output: Indices) -> Array:
    """That of each output, from these values of them."""
    each = enumerate(problem.outputs)
    return np.array(
        [signal_size(true[output == j], o.scale) if j in output else 1 for j, o in each]
    )


def nrmse_of_outputs(problem: Problem, estimate: Array, true: Array) -> float:
    """Over the observed values, each error divided by the size of its own output's signal."""
    output = problem.observations.output
    return rmse((estimate - true) / signal_sizes(problem, true, output)[output], 0 * true)


def loss_terms(
    problem: Problem, truth: Truth, theta: Array, delta: Array | None, y: Array
) -> dict[str, float | None]:
    """In the user's units, a row for each value. `delta` is None if the method has none."""
    columns = zip(theta.T, truth.theta.T, problem.parameters.width, strict=True)
    terms = [
        nrmse_of_outputs(problem, y, problem.observations.y),
        max(nrmse(*column) for column in columns),
        None if delta is None else nrmse_of_outputs(problem, delta, truth.delta),
    ]
    return dict(zip(TERMS, [*terms, sum(term or 0 for term in terms)], strict=True))


def identifiable(problem: Problem, truth: Truth, jacobian: Array, pseudoinverse: Array) -> Truth:
    """The truth with the part of delta that the parameters can mimic moved into them.

    `jacobian` is G, (n, d), and `pseudoinverse` is G^+, both in scaled units.
    """
    unit = problem.transform().unit
    shift = pseudoinverse @ (truth.delta / unit)
    delta = truth.delta - unit * (jacobian @ shift)
    if np.abs(delta).max() <= 1e-6 * np.abs(truth.delta).max():
        delta = np.zeros_like(delta)  # only rounding is left
    return Truth(problem.parameters.unscale(problem.parameters.scale(truth.theta) + shift), delta)
