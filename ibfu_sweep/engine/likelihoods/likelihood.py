"""What the engine needs of the noise."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..distinct_inputs import DistinctInputs
from ..hyperprior import Distribution, Hyperparameters, InverseGamma, LogNormal, Name, Names
from ..linalg import Array, centred_density


class NoisePrior(NamedTuple):
    size: Distribution = InverseGamma()  # of its variance, or if log-normal, of its sd
    length: LogNormal = LogNormal(0.1, 1.5)  # over which errors run together, if they do


class Derivatives(NamedTuple):
    """In the logs of the likelihood's h hyperparameters."""

    noise: Array  # (b, h, m, m), or (b, h, m) if it is `independent`
    gradient: Array  # (b, h), of the remainder
    information: Array  # (b, h, h), roughly its negative Hessian, and positive semi-definite
    centre: Array | None = None  # (b, h, m), unless they are 0


class Likelihood(ABC):
    """p(the n values | signal) = N(centre; signal, noise) exp(remainder + excess), at m points.

    Whatever the signal cannot change is in the remainder, the normal's power of 2 pi included.
    Solvers see only the normal and the remainder. Samplers correct for the excess.
    """

    data: DistinctInputs
    observed: Array  # (m,), the centre, or a typical one if that depends on the hyperparameters
    unit: Array  # (m,), the variance of each, where `scales` are 1
    names: Names  # of its hyperparameters
    independent: bool  # whether `noise` is diagonal, and is `scales` times `unit`
    normal = True  # whether there is no excess
    nu: float | None = None  # the degrees of freedom, if the errors follow Student's t
    ridges: Mapping[Name, Names] = {}  # hyperparameters whose best values follow these others

    @abstractmethod
    def hyperparameters(self, prior: NoisePrior) -> dict[Name, Distribution]:
        """Their priors."""

    @abstractmethod
    def scales(self, values: Hyperparameters) -> Array:
        """(b, outputs): each one's noise variance, or 1 if its noise is known."""

    def centre(self, values: Hyperparameters) -> Array:
        """(b, m), or (m,) if all have the same."""
        return self.observed

    @abstractmethod
    def noise(self, values: Hyperparameters) -> Array:
        """The covariance of the centre: (b, m, m), or (b, m) if it is `independent`."""

    @abstractmethod
    def remainder(self, values: Hyperparameters) -> Array:
        """(b,)."""

    @abstractmethod
    def derivatives(self, values: Hyperparameters) -> Derivatives: ...

    def suited(self, name: Name, values: Hyperparameters, slopes: bool) -> Array:
        """One of the `ridges`: its best log, less any constant, then its `slopes` in the others."""
        raise NotImplementedError

    def excess(self, signal: Array, values: Hyperparameters) -> tuple[Array, Array]:
        """(b,), with its gradient in the (b, m) signal."""
        return np.zeros(len(signal)), np.zeros(signal.shape)

    def given(self, signal: Array, values: Hyperparameters) -> Array:
        """The whole log likelihood, (b,)."""
        normal = centred_density(self.centre(values) - signal, self.noise(values))
        return normal + self.remainder(values) + self.excess(signal, values)[0]

    def augmented(
        self, signal: Array, values: Hyperparameters, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """A centre and a noise with no excess, given a draw of whatever is hidden."""
        return self.centre(values), self.noise(values)

    @abstractmethod
    def least_variance(self, prior: NoisePrior) -> float:
        """That any entry of the centre could plausibly have."""

    @abstractmethod
    def errors(self, values: Hyperparameters, rng: np.random.Generator) -> Array:
        """A fresh draw of the error in each value, (b, n)."""

    @abstractmethod
    def pointwise(self, signal: Array, values: Hyperparameters) -> Array:
        """Each value's log density given the others and the signal at them all, both (b, n)."""

    def saved(self) -> dict[str, Array]:
        """Whatever a fit has adapted to its posterior."""
        return {}

    def restored(self, saved: Mapping[str, Array]) -> "Likelihood":
        return self
