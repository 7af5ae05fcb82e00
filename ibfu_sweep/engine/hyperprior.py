"""The hyperparameters phi and their prior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .linalg import Array, Indices

Name = tuple[str, int]  # such as ("kappa_sigma", 2): a key, and whose it is
Names = tuple[Name, ...]


@dataclass(frozen=True)
class LogNormal:
    """log value ~ N(log median, spread^2). A spread of 0 fixes the value."""

    median: float
    spread: float = 0.5


@dataclass(frozen=True)
class InverseGamma:
    """For a noise variance. A `LogNormal` in its place is for the noise sd."""

    shape: float = 1.0
    scale: float = 1e-4


Distribution = InverseGamma | LogNormal


class Hyperprior:
    """The prior over phi, the hyperparameters that are free to vary.

    The full vector holds the log of every hyperparameter that a part of the model names. phi is its
    free entries, each less its log median and over its spread. So it is standard normal, but for an
    inverse gamma, which is centred on its scale with a spread of 1.
    """

    def __init__(self, entries: Mapping[Name, Distribution]) -> None:
        self.entries, self.names = dict(entries), tuple(entries)
        rows = [
            (each.scale, 1, each.shape)
            if isinstance(each, InverseGamma)
            else (each.median, each.spread, 0)
            for each in entries.values()
        ]
        medians, self.spread, shapes = np.array(rows, dtype=float).reshape(-1, 3).T
        self.centre, self.free = np.log(medians), np.flatnonzero(self.spread)
        self.size, self.free_spread = len(self.free), self.spread[self.free]
        self.is_normal = shapes[self.free] == 0  # within phi
        self._gammas, self._shapes = np.flatnonzero(~self.is_normal), shapes[shapes > 0]
        self._constant = 0.5 * self.is_normal.sum() * math.log(2 * math.pi)
        self._constant += sum(map(math.lgamma, self._shapes))
        self._places: dict[Names, Indices] = {}

    def places(self, names: Names) -> Indices:
        """In the full vector."""
        if names not in self._places:
            self._places[names] = np.array(list(map(self.names.index, names)), dtype=np.intp)
        return self._places[names]

    def logs(self, phi: Array) -> Array:
        """The full vector."""
        logs = self.centre[None].repeat(len(phi), 0)
        logs[:, self.free] += phi * self.free_spread
        # A heavy-tailed proposal must not overflow.
        return logs.clip(-100, 100)

    def standardised(self, logs: Array) -> Array:
        """phi, from the full vector."""
        return (logs - self.centre)[..., self.free] / self.free_spread

    def values(self, phi: Array) -> "Hyperparameters":
        return Hyperparameters(self, np.exp(self.logs(phi)))

    def log_density(self, phi: Array) -> Array:
        terms, logs = -0.5 * phi**2, phi[:, self._gammas]
        terms[:, self._gammas] = -self._shapes * logs - np.exp(-logs.clip(-100))
        return terms.sum(1) - self._constant

    def derivatives(self, phi: Array) -> tuple[Array, Array]:
        """The gradient of the log density, and its negative Hessian."""
        gradient, curvature = -phi, np.ones_like(phi)
        pull = np.exp(-phi[:, self._gammas].clip(-100))
        # The floor keeps Newton's steps finite where an inverse gamma's log density is straight.
        gradient[:, self._gammas], curvature[:, self._gammas] = pull - self._shapes, pull + 0.05
        return gradient, curvature[..., None] * np.eye(self.size)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        phi = rng.standard_normal((count, self.size))
        phi[:, self._gammas] = -np.log(rng.gamma(self._shapes, size=(count, len(self._shapes))))
        return phi


@dataclass
class Hyperparameters:
    """b sets of values. Indexed by n names, it gives (b, n)."""

    prior: Hyperprior
    array: Array  # (b, all of them)

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, names: Names) -> Array:
        return self.array[:, self.prior.places(names)]
