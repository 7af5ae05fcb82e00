"""Observations reduced to their distinct inputs."""

from dataclasses import dataclass

import numpy as np

from .kernels import coarse_to_fine
from .linalg import Array, Indices


@dataclass(frozen=True)
class Sites:
    """Sufficient statistics of n observations at m distinct inputs.

    Every field takes one value at a site, so replicates inform the fields only through their
    mean, and the noise only through their scatter about it.
    """

    inputs: Array  # (m, inputs)
    mean: Array  # (m,), weighted by precision where the noise is known
    counts: Array  # (m,)
    mean_variance: Array  # (m,), of `mean`; for each unit of noise variance if that is unknown
    scatter: float  # sum of squares about the site means
    of_row: Indices  # (n,), each observation's site
    known_noise: bool

    @classmethod
    def collapse(cls, inputs: Array, outputs: Array, noise_sd: Array | None = None) -> "Sites":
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
            scatter=float(((outputs - mean[of_row]) ** 2).sum()),
            of_row=of_row,
            known_noise=noise_sd is not None,
        )

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def repeats(self) -> int:
        """The degrees of freedom in `scatter`."""
        return len(self.of_row) - len(self)
