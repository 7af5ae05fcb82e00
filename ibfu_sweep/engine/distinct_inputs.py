"""Observations reduced to their distinct inputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .kernels import coarse_to_fine
from .linalg import Array, Indices


@dataclass(frozen=True)
class DistinctInputs:
    """Sufficient statistics of n observations at m distinct inputs.

    Every field takes one value at an input, so replicates inform the fields only through their
    mean, and the noise only through their scatter about it.
    """

    inputs: Array  # (m, inputs)
    mean: Array  # (m,), weighted by precision where the noise is known
    counts: Array  # (m,)
    mean_variance: Array  # (m,), of `mean`; for each unit of noise variance if that is unknown
    scatter: float  # sum of squares about those means, weighted likewise
    of_row: Indices  # (n,), each observation's input
    known_noise: bool
    log_precision: float  # summed over the observations; 0 if the noise is unknown
    mean_root: Array | None = None  # (m, m), a factor of the means' covariance if it is dense

    @classmethod
    def collapse(
        cls, inputs: Array, outputs: Array, noise_sd: Array | None = None
    ) -> "DistinctInputs":
        distinct, group = np.unique(inputs, axis=0, return_inverse=True)
        order = coarse_to_fine(distinct)
        of_row = np.argsort(order)[group.ravel()]
        precision = np.ones(len(outputs)) if noise_sd is None else noise_sd**-2.0
        total = np.bincount(of_row, precision)
        mean = np.bincount(of_row, precision * outputs) / total
        return cls(
            inputs=distinct[order],
            mean=mean,
            counts=np.bincount(of_row).astype(float),
            mean_variance=1 / total,
            scatter=float(precision @ (outputs - mean[of_row]) ** 2),
            of_row=of_row,
            known_noise=noise_sd is not None,
            log_precision=float(np.log(precision).sum()),
        )

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def repeats(self) -> int:
        """The degrees of freedom in `scatter`."""
        return len(self.of_row) - len(self)

    @cached_property
    def unit_noise(self) -> Array:
        """The covariance of the means for a noise variance of 1: (m, m), or its diagonal."""
        return self.mean_variance if self.mean_root is None else self.mean_root @ self.mean_root.T

    def noise(self, variance: Array) -> Array:
        """That covariance, for each of b variances."""
        return np.multiply.outer(variance, self.unit_noise)

    def draw_noise(self, variance: Array, rng: np.random.Generator) -> Array:
        normals = np.sqrt(variance)[:, None] * rng.standard_normal((len(variance), len(self)))
        if self.mean_root is None:
            return normals * np.sqrt(self.mean_variance)
        return normals @ self.mean_root.T

    @property
    def log_constant(self) -> float:
        """What the engine's likelihoods leave out of the density of the n observations."""
        if self.mean_root is None:
            volume = np.log(self.mean_variance).sum()
        else:
            volume = 2 * np.linalg.slogdet(self.mean_root)[1]
        rest = len(self.of_row) * np.log(2 * np.pi) + self.scatter * self.known_noise
        return float(0.5 * (volume + self.log_precision - rest))
