"""What the engine needs of the noise."""

from typing import NamedTuple, Protocol

import numpy as np

from ..distinct_inputs import DistinctInputs
from ..hyperprior import Distribution, Hyperparameters, Name, Names
from ..linalg import Array


class Remainder(NamedTuple):
    """A log density that depends on the likelihood's h hyperparameters alone."""

    value: Array  # (b,)
    gradient: Array  # (b, h), in their logs
    curvature: Array  # (b, h), the diagonal of the negative Hessian


class Likelihood(Protocol):
    """p(the n values | signal) = N(observed; signal, noise) exp(remainder), at m points.

    Whatever the signal cannot change is in the remainder, the normal's power of 2 pi included.
    """

    data: DistinctInputs
    observed: Array  # (m,)
    unit: Array  # (m,), the variance of each, where `scales` are 1
    names: Names  # of its hyperparameters
    independent: bool  # whether `noise` is diagonal, and is `scales` times `unit`

    def hyperparameters(self, prior: Distribution) -> dict[Name, Distribution]:
        """Their priors, given the study's prior for the noise."""

    def scales(self, values: Hyperparameters) -> Array:
        """(b, outputs): each one's noise variance, or 1 if its noise is known."""

    def noise(self, values: Hyperparameters) -> Array:
        """The covariance of `observed`: (b, m, m), or (b, m) if it is `independent`."""

    def derivatives(self, values: Hyperparameters) -> Array:
        """Of `noise` in the log of each hyperparameter: (b, h, m, m), or (b, h, m)."""

    def remainder(self, values: Hyperparameters) -> Remainder: ...

    def least_variance(self, prior: Distribution) -> float:
        """That any entry of `observed` could plausibly have."""

    def draw(self, values: Hyperparameters, rng: np.random.Generator) -> Array:
        """The noise in `observed`, (b, m)."""
