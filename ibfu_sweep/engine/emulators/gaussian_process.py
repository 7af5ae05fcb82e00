"""The simulator between its runs, by Gaussian process regression (Rasmussen and Williams 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, cho_solve, lapack

from ..kernels import Family, exponents, radial
from ..linalg import Array, diagonal, pivoted_cholesky
from .simulator import Response

_LEAST_PIVOT = 1e-12  # of the greatest variance, below which rounding would decide


@dataclass(frozen=True)
class EmulatorKernel:
    """variance * (k(x, x') * (1 + slope * t . t' + curve * k(t, t')) + nugget), t = theta - centre.

    Each k is anisotropic, and of the `family`. The slope term is linear in theta with
    coefficients that vary in x, which lets the emulator extrapolate in theta. The nugget is the
    simulator's own noise, and is no part of the response that the emulator predicts.
    """

    input_lengths: Sequence[float]
    theta_lengths: Sequence[float]
    slope: float
    curve: float
    nugget: float
    variance: float = 1.0
    family: Family = "rbf"

    def input_factor(self, inputs: Array, others: Array) -> Array:
        exponent = exponents(inputs / self.input_lengths, others / self.input_lengths)
        return radial(self.family, exponent)[0]

    def curve_factor(self, t: Array, others: Array) -> tuple[Array, Array]:
        """k(t, t'), and its derivative in the exponent."""
        return radial(self.family, exponents(t / self.theta_lengths, others / self.theta_lengths))

    def features(self, t: Array) -> Array:
        """f(t), with f(t) . f(t') = 1 + slope * t . t'."""
        return np.concatenate([np.ones((*t.shape[:-1], 1)), np.sqrt(self.slope) * t], -1)

    def theta_factor(self, t: Array, others: Array) -> Array:
        factor = self.features(t) @ self.features(others).T
        if self.curve:
            factor += self.curve * self.curve_factor(t, others)[0]
        return factor


class GaussianProcess:
    """The GP posterior given N runs: `inputs` (N, inputs), `theta` (N, d) and `outputs` (N,).

    `outputs` may be (N, k), for k columns that share the kernel. A response then needs a column
    for each of its points.

    With `nodes`, the runs are reduced to their least-squares estimate at those of them. That is the
    sparse GP of Titsias (2009), whose predictions cost the same however many runs there are.
    """

    def __init__(
        self,
        kernel: EmulatorKernel,
        inputs: Array,
        theta: Array,
        outputs: Array,
        nodes: Sequence[int] | None = None,
    ) -> None:
        self.kernel, self.centre, self.level = kernel, theta.mean(0), outputs.mean(0)
        kept, t = np.array(nodes) if nodes else slice(None), theta - self.centre
        self.inputs, self.t, centred = inputs[kept], t[kept], outputs - self.level
        cross = kernel.input_factor(inputs, self.inputs) * kernel.theta_factor(t, self.t)
        covariance, self._summary = cross[kept], None
        if nodes:
            self._summary = _Summary.of(kernel, cross, covariance, t, centred)
            covariance += self._summary.nugget * self._summary.unit_noise
            centred = self._summary.estimate
        else:
            diagonal(covariance)[...] += kernel.nugget
        self.factor = np.asfortranarray(np.linalg.cholesky(covariance))
        self.weights = cho_solve((self.factor, True), centred).T
        self.squares = float(np.vdot(centred.T, self.weights))  # whitened, at a variance of 1

    def leave_one_out_errors(self) -> Array:
        """Each run's output less its prediction from the others, with the kernel held fixed."""
        if summary := self._summary:
            gain = summary.interpolation @ summary.unit_noise
            free = 1 - (gain * summary.interpolation).sum(1)
            free += summary.nugget * (self.whiten(gain.copy()) ** 2).sum(1)
            return (summary.residuals + summary.nugget * gain @ self.weights) / free.clip(1e-9)
        inverse = lapack.dtrtri(self.factor, lower=1)[0]
        return self.weights / (inverse**2).sum(0)

    def whiten(self, cross: Array) -> Array:
        """L^-1 k for each row k of covariances with the runs, (..., N). They are overwritten."""
        rows = cross.reshape(-1, cross.shape[-1])
        return blas.dtrsm(1.0, self.factor, rows.T, lower=1, overwrite_b=1).T.reshape(cross.shape)

    def at(self, inputs: Array) -> Response:
        return (_CurvedResponse if self.kernel.curve else _AffineResponse)(self, inputs)


class _Summary(NamedTuple):
    """N runs at r nodes."""

    interpolation: Array  # (N, r), from the nodes to the runs
    estimate: Array  # (r,)
    unit_noise: Array  # (r, r), its covariance for a nugget of 1
    residuals: Array  # (N,)
    nugget: float  # with what the nodes leave unexplained

    @classmethod
    def of(cls, kernel: EmulatorKernel, cross: Array, among: Array, t: Array, y: Array) -> Self:
        interpolation = cho_solve((np.linalg.cholesky(among), True), cross.T).T
        unit_noise = np.linalg.inv(interpolation.T @ interpolation)
        estimate = unit_noise @ (y @ interpolation)
        left = 1 + kernel.slope * (t**2).sum(1) + kernel.curve - (interpolation * cross).sum(1)
        nugget = kernel.nugget + max(left.mean(), 0)
        return cls(interpolation, estimate, unit_noise, y - interpolation @ estimate, nugget)


def pivots(process: GaussianProcess, most: int) -> list[int]:
    """Runs in an order such that each is the worst predicted by those before it."""
    kernel, inputs, t = process.kernel, process.inputs, process.t

    def column(run: int) -> Array:
        return (kernel.input_factor(inputs[[run]], inputs) * kernel.theta_factor(t[[run]], t))[0]

    variances = 1 + kernel.slope * (t**2).sum(1) + kernel.curve
    return pivoted_cholesky(column, variances, _LEAST_PIVOT * variances.max(), most)[0]


class _AffineResponse:
    """With no curve term, the mean is linear in theta and all work on the runs is done once."""

    def __init__(self, emulator: GaussianProcess, inputs: Array) -> None:
        self.emulator = emulator
        self.kernel = kernel = emulator.kernel
        self.among = kernel.input_factor(inputs, inputs)
        # What remains of it loses this much to rounding, and must stay positive definite.
        diagonal(self.among)[...] *= 1 + 1e-13
        self.to_runs = kernel.input_factor(inputs, emulator.inputs)
        cross = self.to_runs[:, None, :] * kernel.features(emulator.t).T  # (m, d + 1, N)
        coefficients = _weighted(cross.swapaxes(0, 1), emulator.weights).T
        self.slopes = np.sqrt(kernel.slope) * coefficients[:, 1:]
        self.intercepts = emulator.level + coefficients[:, 0] - self.slopes @ emulator.centre
        if not kernel.curve:
            self.whitened = _compress(emulator.whiten(cross))

    def mean(self, theta: Array) -> Array:
        return self.intercepts + np.einsum("bmk,mk->bm", theta, self.slopes)

    def linearise(self, theta: Array) -> tuple[Array, Array]:
        return _AffineResponse.mean(self, theta), np.broadcast_to(self.slopes, theta.shape)

    def moments(self, theta: Array) -> tuple[Array, Array]:
        features = self.kernel.features(theta - self.emulator.centre)
        explained = (features.swapaxes(0, 1) @ self.whitened).swapaxes(0, 1)
        prior = features @ features.swapaxes(1, 2).copy()
        prior *= self.among
        return self.mean(theta), self._remaining(prior, explained)

    def _remaining(self, prior: Array, explained: Array) -> Array:
        prior -= explained @ explained.swapaxes(1, 2)
        prior *= self.kernel.variance
        return prior


class _CurvedResponse(_AffineResponse):
    """Adds the curve term, which costs a pass over the runs for each theta."""

    def __init__(self, emulator: GaussianProcess, inputs: Array) -> None:
        super().__init__(emulator, inputs)
        self.weighted = self.kernel.curve * self.to_runs * emulator.weights

    def mean(self, theta: Array) -> Array:
        return self.linearise(theta)[0]

    def linearise(self, theta: Array) -> tuple[Array, Array]:
        runs, t = self.emulator.t, theta - self.emulator.centre
        pair = self.kernel.curve_factor(t.reshape(-1, t.shape[-1]), runs)
        values, terms = (each.reshape(*t.shape[:2], -1) for each in pair)
        curve = np.vecdot(values, self.weighted)
        terms *= self.weighted
        pull = terms @ runs - terms.sum(-1)[..., None] * t
        affine, slopes = super().linearise(theta)
        return affine + curve, slopes + pull / np.square(self.kernel.theta_lengths)

    def moments(self, theta: Array) -> tuple[Array, Array]:
        t = theta - self.emulator.centre
        cross = self.kernel.theta_factor(t.reshape(-1, t.shape[-1]), self.emulator.t)
        cross = cross.reshape(*t.shape[:2], -1)
        cross *= self.to_runs
        mean = self.emulator.level + _weighted(cross, self.emulator.weights)
        prior = self.among * np.stack([self.kernel.theta_factor(field, field) for field in t])
        return mean, self._remaining(prior, self.emulator.whiten(cross))


def _weighted(cross: Array, weights: Array) -> Array:
    """(..., m, N) covariances with the runs, times (N,) weights or those of each point, (m, N)."""
    return cross @ weights if weights.ndim == 1 else np.vecdot(cross, weights)


def _compress(vectors: Array) -> Array:
    """The same (..., N) vectors in as few coordinates as keep their dot products to rounding."""
    left, values, _ = np.linalg.svd(vectors.reshape(-1, vectors.shape[-1]), full_matrices=False)
    rank = max(1, int((values > 1e-8 * values[0]).sum()))
    return (left[:, :rank] * values[:rank]).reshape(*vectors.shape[:-1], rank)
