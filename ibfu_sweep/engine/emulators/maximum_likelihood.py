"""A Gaussian process emulator, whose kernel maximises the likelihood (Sacks et al. 1989)."""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import minimize

from ..linalg import Array, diagonal
from .gaussian_process import EmulatorKernel, GaussianProcess
from .simulator import Runs

# If the kernel without its curve term predicts left-out runs to this share of the outputs' sd,
# the simulator is linear in theta and the curve term has nothing to explain.
_AFFINE_ERROR = 1e-4


class _Effort(NamedTuple):
    """Starts are compared on a subset of the runs, and the best is refined on a larger one.

    The emulator itself is always conditioned on every run.
    """

    starts: int
    runs_to_search: int
    runs_to_refine: int
    evaluations_to_refine: int


_THOROUGH, _QUICK = _Effort(8, 250, 1200, 100), _Effort(4, 150, 500, 30)


class MaximumLikelihoodGP(GaussianProcess):
    @classmethod
    def takes(cls, runs: Runs) -> bool:
        return runs.grid is None

    @classmethod
    def train(cls, runs: Runs, quickly: bool = False) -> Self:
        table = runs.inputs, runs.theta, runs.outputs
        return cls(best_kernel(*table, quickly), *table)

    @classmethod
    def restore(cls, saved: dict[str, Any], runs: Runs) -> Self:
        return cls(EmulatorKernel(**saved["kernel"]), runs.inputs, runs.theta, runs.outputs)

    def to_dict(self) -> dict[str, Any]:
        return {"kernel": asdict(self.kernel)}


def best_kernel(inputs: Array, theta: Array, outputs: Array, quickly: bool) -> EmulatorKernel:
    """`outputs` is (N,), or (N, k) for columns that share the kernel and its variance."""
    # Sorted first, so that the order of the table's rows does not choose the subsets.
    keys = [inputs, theta, outputs] if outputs.ndim == 1 else [inputs, theta]
    order = np.random.default_rng(0).permutation(np.lexsort(np.column_stack(keys).T))
    inputs, theta, outputs = inputs[order], theta[order], outputs[order]
    effort = _QUICK if quickly else _THOROUGH

    affine = _maximise(_Evidence(inputs, theta - theta.mean(0), outputs, curved=False), effort)
    errors = GaussianProcess(affine, inputs, theta, outputs).leave_one_out_errors()
    if np.sqrt(np.mean(errors**2)) < _AFFINE_ERROR * outputs.std():
        return affine
    return _maximise(_Evidence(inputs, theta - theta.mean(0), outputs, curved=True), effort)


@dataclass(frozen=True)
class _Evidence:
    """The marginal likelihood with the variance profiled out.

    Its argument is the logs of: the input lengths, slope and relative nugget, and then, if
    `curved`, curve and the theta lengths. The nugget is relative to 1 + slope + curve, so that
    its lower limit bounds the condition number.
    """

    inputs: Array
    t: Array
    outputs: Array
    curved: bool

    def first(self, count: int) -> "_Evidence":
        return _Evidence(self.inputs[:count], self.t[:count], self.outputs[:count], self.curved)

    def limits(self) -> Array:
        """For each argument: its lower bound, the span of its starting values, its upper bound."""

        def lengths(columns: Array) -> list[list[float]]:
            spans = [float(span) or 1.0 for span in np.ptp(columns, axis=0)]
            return [[0.02 * span, 0.15 * span, 1.5 * span, 50 * span] for span in spans]

        rows = [*lengths(self.inputs), [1e-6, 0.1, 3, 1e4], [1e-12, 1e-5, 3e-2, 10]]
        if self.curved:
            rows += [[1e-8, 0.01, 3, 1e4], *lengths(self.t)]
        return np.log(rows)

    def kernel(self, logs: Array) -> EmulatorKernel:
        values = np.exp(logs).tolist()
        q = self.inputs.shape[1]
        slope, nugget, *rest = values[q:]
        curve, *theta_lengths = rest or [0.0] + [1.0] * self.t.shape[1]
        nugget *= 1 + slope + curve
        return EmulatorKernel(values[:q], theta_lengths, slope, curve, nugget)

    def __call__(self, logs: Array) -> tuple[float, Array]:
        """The negative log likelihood for each run, and its gradient."""
        kernel, n = self.kernel(logs), len(self.outputs)
        along = kernel.input_factor(self.inputs, self.inputs)
        sloped = kernel.slope * along * (self.t @ self.t.T)
        of_curve = along * kernel.curve_factor(self.t, self.t) if self.curved else 0 * along
        signal = along + sloped + of_curve
        factor, failed = lapack.dpotrf(signal + kernel.nugget * np.eye(n), lower=1)
        if failed:
            return 1e3, np.zeros_like(logs)
        centred = self.outputs - self.outputs.mean(0)
        weights = cho_solve((factor, True), centred)
        variance = np.vdot(centred, weights) / n
        value = 0.5 * n * np.log(variance) + np.log(diagonal(factor)).sum()

        # d value = sum(pull * dK) / 2
        pull = lapack.dpotri(factor, lower=1)[0]
        columns = weights.reshape(n, -1)
        pull += np.tril(pull, -1).T - columns @ (columns / variance).T
        by_nugget = kernel.nugget * np.trace(pull)
        share = by_nugget / (1 + kernel.slope + kernel.curve)
        gradient = [
            *_by_lengths(pull * signal, self.inputs / kernel.input_lengths),
            (pull * sloped).sum() + share * kernel.slope,
            by_nugget,
        ]
        if self.curved:
            gradient.append((pull * of_curve).sum() + share * kernel.curve)
            gradient.extend(_by_lengths(pull * of_curve, self.t / kernel.theta_lengths))
        return value / n, 0.5 * np.array(gradient) / n


def _by_lengths(weights: Array, points: Array) -> Array:
    """sum_ij weights_ij (p_i - p_j)^2 for each column p, with symmetric weights."""
    points = points - points.mean(0)
    return 2 * (weights.sum(1) @ points**2 - (points * (weights @ points)).sum(0))


def _maximise(evidence: _Evidence, effort: _Effort) -> EmulatorKernel:
    limits = evidence.limits()

    def descend(runs: int, start: Array, evaluations: int = 100) -> tuple[float, Array]:
        found = minimize(
            evidence.first(runs),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=limits[:, [0, 3]],
            options={"maxfun": evaluations, "maxls": 8, "ftol": 1e-6},
        )
        return found.fun, found.x

    shape = effort.starts, len(limits)
    starts = np.random.default_rng(0).uniform(limits[:, 1], limits[:, 2], shape)
    _, best = min((descend(effort.runs_to_search, s) for s in starts), key=lambda end: end[0])
    if len(evidence.outputs) > effort.runs_to_search:
        _, best = descend(effort.runs_to_refine, best, effort.evaluations_to_refine)

    kernel = evidence.kernel(best)
    while True:
        try:
            emulator = GaussianProcess(kernel, evidence.inputs, evidence.t, evidence.outputs)
        except np.linalg.LinAlgError:
            # Every run together can be closer to singular than the subset was.
            kernel = replace(kernel, nugget=10 * kernel.nugget)
        else:
            variance = np.mean((evidence.outputs - emulator.level) * emulator.weights.T)
            return replace(kernel, variance=float(variance))
