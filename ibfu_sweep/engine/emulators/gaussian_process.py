"""The simulator between its runs, by Gaussian process regression (Rasmussen and Williams 2006)."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import cho_solve

from ..linalg import Array, Indices, chunks, diagonal, pivoted_cholesky
from .block_cholesky import BlockCholesky
from .emulator_kernel import EmulatorKernel
from .response import ProcessResponse
from .simulator import Response

MOST_NODES = 1000  # of a summary
_LEAST_PIVOT = 1e-12  # of the greatest variance, below which rounding would decide


class GaussianProcess:
    """The GP posterior given N runs: `inputs` (N, inputs), `theta` (N, d) and `outputs` (N,).

    `outputs` may be (N, k), for k columns that share the kernel.

    With `nodes`, the runs are reduced to their least-squares estimate at those of them. That is the
    sparse GP of Titsias (2009), whose predictions cost the same however many runs there are.
    More than `MOST_NODES` nodes are used as they are, and the other runs left out (subset of data).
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
        self._runs = inputs, theta - self.centre, outputs - self.level
        self.kept = np.array(nodes) if nodes else np.arange(len(theta))
        self.inputs, self.t, centred = (each[self.kept] for each in self._runs)
        self._summarised = bool(nodes) and len(self.kept) <= MOST_NODES
        if self._summarised:
            centred = self._summarise()
        self.factor = BlockCholesky(len(self.kept), self._covariance)
        self.weights = self.factor.solve(centred).T
        self.squares = float(np.vdot(centred.T, self.weights))  # whitened, at a variance of 1

    def at(self, inputs: Array) -> Response:
        return ProcessResponse(self, inputs)

    def leave_one_out_errors(self) -> Array:
        """Each run's output less its prediction from the others, with the kernel held fixed."""
        errors = self._runs[2].copy()
        if self._summarised:
            for rows, _, interpolation in self._interpolations():
                gain = interpolation @ self._unit_noise
                errors[rows] -= interpolation @ self._estimate - self._nugget * gain @ self.weights
                free = 1 - (gain * interpolation).sum(1)
                free += self._nugget * (self.factor.whiten(gain) ** 2).sum(1)
                errors[rows] /= free.clip(1e-9)
            return errors
        unused = np.delete(np.arange(len(errors)), self.kept)
        for rows in chunks(len(unused), len(self.kept)):
            errors[unused[rows]] -= self._cross(unused[rows]) @ self.weights.T
        errors[self.kept] = (self.weights / self.factor.precision_diagonal()).T
        return errors.T

    def pivots(self, most: int) -> list[int]:
        """Runs in an order such that each is the worst predicted by those before it."""
        variances = self.kernel.variances(self.t)
        least = _LEAST_PIVOT * variances.max()
        found = pivoted_cholesky(lambda i: self._cross(self.kept[[i]])[0], variances, least, most)
        return self.kept[found[0]].tolist()

    def _cross(self, runs: Indices | slice, kept: slice = slice(None)) -> Array:
        inputs, t, _ = self._runs
        return self.kernel.between(inputs[runs], t[runs], self.inputs[kept], self.t[kept])

    def _covariance(self, rows: slice, columns: slice) -> Array:
        block = self._cross(self.kept[rows], columns)
        if self._summarised:
            block += self._nugget * self._unit_noise[rows, columns]
        elif rows == columns:
            diagonal(block)[...] += self.kernel.nugget
        return block

    def _interpolations(self) -> Iterator[tuple[slice, Array, Array]]:
        """For some runs at a time: their covariances with the nodes, and their weights on them."""
        root = np.linalg.cholesky(self._cross(self.kept))
        for rows in chunks(len(self._runs[0]), 1, 1000):
            cross = self._cross(rows)
            yield rows, cross, cho_solve((root, True), cross.T).T

    def _summarise(self) -> Array:
        """The estimate at the nodes. Its covariance is `_nugget` times `_unit_noise`."""
        (_, t, centred), size = self._runs, len(self.kept)
        gram, moment, left = np.zeros((size, size)), np.zeros(size), self.kernel.variances(t)
        for rows, cross, interpolation in self._interpolations():
            gram += interpolation.T @ interpolation
            moment += centred[rows] @ interpolation
            left[rows] -= (interpolation * cross).sum(1)
        self._nugget = self.kernel.nugget + max(left.mean(), 0)  # with what the nodes leave
        self._unit_noise = np.linalg.inv(gram)
        self._estimate = self._unit_noise @ moment
        return self._estimate
