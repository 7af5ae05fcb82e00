"""The runs that most reduce an emulator's variance where it matters (Cohn 1996; Sacks et al. 1989).

A Gaussian process's variance does not depend on the outputs, so a batch is chosen one run after
another, each as if the earlier ones had been made.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from .linalg import Array

_JITTER = 1e-7  # of the greatest variance, since rounding decides below that


def most_informative(
    covariances: Sequence[Array],
    noises: Sequence[float],
    weights: Array,
    chances: Array,
    count: int,
) -> list[int]:
    """Among n candidates, whose `weights` say how much each matters.

    There is an (n, n) covariance and a simulator's noise variance for each output, in units that
    make the outputs comparable. `chances` are those that a run succeeds.
    """
    left = [np.array(each, order="F") for each in covariances]
    floors = [
        noise + _JITTER * each.diagonal().max() for each, noise in zip(left, noises, strict=True)
    ]
    chosen: list[int] = []
    for _ in range(count):
        gains = np.zeros(len(weights))
        for covariance, floor in zip(left, floors, strict=True):
            gains += weights @ covariance**2 / (covariance.diagonal().clip(0) + floor + 1e-300)
        gains *= chances
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        for covariance, floor in zip(left, floors, strict=True):
            column = covariance[:, best].copy()
            step = -1 / (max(column[best], 0) + floor + 1e-300)
            blas.dger(step, column, column, a=covariance, overwrite_a=1)
    return chosen
