"""A Gaussian process at fixed inputs. Its mean costs time and memory in proportion to them."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import qr

from ..linalg import Array, chunks, diagonal, subtract_gram
from .block_cholesky import BlockCholesky
from .emulator_kernel import EmulatorKernel
from .radial_basis import covariances, radial_sums

_FEW = 256  # inputs, up to which it pays to compress their covariances with the runs


class Process(Protocol):
    """Conditioned on N runs, which are at `inputs` and at theta = `centre` + `t`."""

    kernel: EmulatorKernel
    inputs: Array
    centre: Array
    t: Array
    factor: BlockCholesky  # of their covariance K
    level: Array
    weights: Array  # K^-1 (outputs - level)


class ProcessResponse:
    """`outputs(rows)` gives the runs' (N, rows) outputs, if each input has its own."""

    def __init__(
        self, process: Process, inputs: Array, outputs: Callable[[slice], Array] | None = None
    ) -> None:
        self.process, self.inputs = process, inputs
        self.kernel = kernel = process.kernel
        self.scales = 1 / np.array(kernel.theta_lengths)
        self.slopes = kernel.slope / self.scales**2
        # With no curve term the mean is linear in theta, and needs no pass over the runs.
        curved = len(process.t) if kernel.curve else 0
        self.runs = np.ascontiguousarray((process.t * self.scales).T)
        self.centres = self.runs[:, :curved] + (process.centre * self.scales)[:, None]
        self.weights = np.empty((len(inputs), curved))
        self.tails = np.empty((len(inputs), len(self.scales) + 1))
        for rows in chunks(len(inputs), len(process.t)):
            level, weights = process.level, process.weights
            if outputs:
                level = (values := outputs(rows)).mean(0)
                weights = process.factor.solve(values - level).T
            weights = kernel.input_factor(inputs[rows], process.inputs) * weights
            self.weights[rows] = kernel.curve * weights[:, :curved]
            self.tails[rows, :-1] = slopes = kernel.slope * (weights @ process.t)
            self.tails[rows, -1] = level + weights.sum(1) - slopes @ process.centre

    def mean(self, theta: Array) -> Array:
        return self.linearise(theta)[0]

    def linearise(self, theta: Array, rough: bool = False) -> tuple[Array, Array]:
        return radial_sums(
            self.kernel.family, self.scales, self.centres, self.weights, self.tails, theta
        )

    def moments(self, theta: Array) -> tuple[Array, Array]:
        kernel, t = self.kernel, theta - self.process.centre
        form, u = (kernel.family, kernel.curve, self.slopes), t * self.scales
        if kernel.curve:
            explained = self.process.factor.whiten(covariances(*form, u, self.runs, self._to_runs))
        else:
            explained = (kernel.features(t).swapaxes(0, 1) @ self._whitened).swapaxes(0, 1)
        error = covariances(*form, u, u.mT, self._among)
        subtract_gram(error, explained)
        return self.mean(theta), error

    @cached_property
    def _among(self) -> Array:
        among = self.kernel.variance * self.kernel.input_factor(self.inputs, self.inputs)
        # What remains of it loses this much to rounding, and must stay positive definite.
        diagonal(among)[...] *= 1 + 1e-13
        return among

    @cached_property
    def _to_runs(self) -> Array:
        return self.kernel.variance**0.5 * self.kernel.input_factor(
            self.inputs, self.process.inputs
        )

    @cached_property
    def _whitened(self) -> Array:
        """L^-1 k for each input and feature. With no curve term, they serve every theta."""
        features = self.kernel.features(self.process.t).T
        vectors = self.process.factor.whiten(
            np.multiply(self._to_runs[:, None], features, order="C")
        )
        if len(vectors) > _FEW:
            return vectors
        # In as few coordinates as keep their dot products to rounding.
        _, triangle = qr(vectors.reshape(-1, vectors.shape[-1]).T, overwrite_a=True, mode="raw")
        _, values, right = np.linalg.svd(triangle, full_matrices=False)
        rank = max(1, int((values > 1e-8 * values[0]).sum()))
        return np.multiply(right[:rank].T, values[:rank], order="C").reshape(
            *vectors.shape[:2], rank
        )
