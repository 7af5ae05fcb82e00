"""What a solver does: it integrates out the output's terms, and solves the linearised model."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..draws import Conditionals, Draws, Sample
from ..hyperprior import Hyperparameters, Hyperprior
from ..linalg import Array, Indices, cholesky, solve, times, transposed_times
from ..model import Model, joined

_MOST_STIFF, _STIFF_ENTRIES = 150, 1_000_000  # directions, and what they add to one chain's fields


@dataclass(frozen=True)
class Linearisation:
    """A stack of linear models: eta = offset + sum_t slope_t field_t + N(0, error).

    A stack of one serves any number of chains.
    """

    offset: Array  # (s, m)
    slope: Array  # (s, T, m)
    error: Array | None = None  # (s, m, m)
    prepared: Sequence[tuple[Array, Array]] = ()  # for each, what a solver has worked out once

    def pick(self, which: Indices) -> "Linearisation":
        if len(self.offset) == 1:
            return self
        error = None if self.error is None else self.error[which]
        prepared = [self.prepared[each] for each in which] if self.prepared else ()
        return Linearisation(self.offset[which], self.slope[which], error, prepared)

    def eta(self, fields: Array) -> Array:
        return self.offset + (self.slope * fields).sum(1)


class Covariance(Protocol):
    """C, over the m points, for each of b chains. It is a dataclass of arrays with b rows."""

    def gram(self, vectors: Array) -> Array:
        """V C^-1 V', (b, k, k), of (b, k, m) rows."""

    def solve(self, vectors: Array) -> Array:
        """C^-1 v, for (b, m) vectors."""

    def log_density(self, vectors: Array) -> Array:
        """log N(v; 0, C), less its power of 2 pi. It is -inf where that is undefined."""


class Marginal(NamedTuple):
    """A linearised model given phi, with every term integrated out: y - offset ~ N(0, S)."""

    covariance: Covariance
    log_likelihood: Array  # (b,), with the likelihood's remainder
    correlations: list[Array]  # of each of the model's fields


class Curvatures(NamedTuple):
    """What the derivatives of log det S need."""

    of_fields: list[Array]  # B' S^-1 B, (b, c, s, s), where B maps a field's nodes to the data
    of_noise: Array  # (b, h), tr(S^-1 N') for each derivative N' of the noise


class Signal(Protocol):
    """eta plus the output's terms, given the data, as a linear map of eta and standard normals."""

    def __call__(self, eta: Array, normals: Array) -> tuple[Array, Array]:
        """(b, m), and what a `Sample` keeps of it as its `rest`."""

    def pull_back(self, gradient: Array) -> tuple[Array, Array]:
        """The gradients in eta and in the normals, from one in the signal."""


# From n draws, (n, k, d) parameters at k new points and (n, 2, k) normals, to the signal there.
DrawSignal = Callable[[Sample, Array, Array], Array]


class Misfit(NamedTuple):
    """The true simulator against the data, at one kappa and phi."""

    eta: Array  # (b, m)
    error: Array | None  # (b, m, m), the emulator's covariance, where the solver follows it
    residual: Covariance  # of y - eta
    log_likelihood: Array  # (b,), which is -inf where a constraint fails


@dataclass
class Prior:
    """kappa = sigma L xi, with the weights xi standard normal. Vectors are (b, r) or (b, k, r)."""

    model: Model
    values: Hyperparameters
    sigma: Array  # (b, r)
    roots: list[Array]  # L for each term, (b, c, s, s)

    @classmethod
    def given(
        cls, model: Model, values: Hyperparameters, correlations: list[Array] | None = None
    ) -> "Prior":
        """The fields' `correlations`, if they are at hand, are overwritten."""
        fields = model.of_parameters
        correlations = correlations or [each.correlations(values) for each in fields]
        sigma = joined([each.sigmas(values) for each in fields])
        return cls(model, values, sigma, list(map(cholesky, correlations[: len(fields)])))

    def colour(self, xi: Array) -> Array:
        """kappa from xi."""
        return self._scaled(self._through_roots(xi, transposed=False))

    def whiten(self, kappa: Array, transposed: bool = False) -> Array:
        """xi from (b, r) kappa, or the transpose of that map."""
        parts = self.model.split(kappa if transposed else kappa / self.sigma)
        for i, (root, part) in enumerate(zip(self.roots, parts, strict=True)):
            flat = root.reshape(-1, *root.shape[-2:]), part.reshape(-1, part.shape[-1])
            parts[i] = solve(*flat, transposed=transposed).reshape(part.shape)
        return joined(parts) / self.sigma if transposed else joined(parts)

    def pull_back(self, gradient: Array) -> Array:
        """A gradient in xi from one in kappa."""
        return self._through_roots(self._scaled(gradient), transposed=True)

    def _scaled(self, vectors: Array) -> Array:
        return vectors * (self.sigma if vectors.ndim == 2 else self.sigma[:, None])

    def _through_roots(self, vectors: Array, transposed: bool) -> Array:
        pairs = zip(self.roots, self.model.split(vectors), strict=True)
        if vectors.ndim == 2:
            return joined([(transposed_times if transposed else times)(*pair) for pair in pairs])
        parts = (x.swapaxes(1, 2) @ (root if transposed else root.mT) for root, x in pairs)
        return joined([part.swapaxes(1, 2) for part in parts])


@dataclass
class Approximation(ABC):
    """The linearised posterior of the weights given phi: xi = mean + T z, for standard normal z."""

    prior: Prior
    centre: Array  # (b, m), the likelihood's
    offset: Array
    slope: Array
    residual: Covariance  # of y - eta, with the linearisation's error
    log_marginal: Array  # (b,), log p(y | phi)
    log_volume: Array  # (b,), log det T
    mean: Array  # (b, r)

    @abstractmethod
    def transform(self, z: Array) -> Array:
        """T z."""

    @abstractmethod
    def transposed(self, gradient: Array) -> Array:
        """T' g."""

    @abstractmethod
    def inverse(self, centred: Array) -> Array:
        """T^-1 (xi - mean)."""

    def forward(self, xi: Array) -> Array:
        """A xi: what the weights add to the linearised eta."""
        return (self.slope * self.prior.model.expand(self.prior.colour(xi))).sum(1)

    def backward(self, vectors: Array) -> Array:
        """A' v."""
        return self.prior.pull_back(self.prior.model.collect(self.slope * vectors[:, None]))


class Solver(ABC):
    recorded: int  # how many of the points, from the first, a recorded draw holds
    entries: int  # of the matrices that one chain needs, by which work is cut into batches
    outer: int  # the normals that a `Signal` takes
    holds_fields = False  # whether a draw's `rest` gives the output's terms at any point
    usual_stiff: int  # see `stiff`

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def stiff(self) -> int:
        """The most directions in which it is worth following the true simulator.

        The data may pin each specimen's own parameters too, as far as there is room for them.
        """
        model = self.model
        scatter = sum(each.size for each in model.of_parameters if each.term.group is not None)
        room = min(_MOST_STIFF, _STIFF_ENTRIES // (len(model.data) * len(model.link.loading)))
        return max(self.usual_stiff, min(self.usual_stiff + scatter, room))

    def under(self, hyperprior: Hyperprior) -> Self:
        other = copy.copy(self)
        other.model = self.model.under(hyperprior)
        return other

    def of(self, model: Model) -> Self:
        """For a model with the same bases, and another likelihood."""
        return type(self)(model)

    def tangent(self, kappa: Array, roughly: bool = False) -> Linearisation:
        """At each of (s, r) kappas. `roughly` allows a slope that was found nearby."""
        fields = self.model.expand(kappa)
        eta, slope = self.model.linearise(fields)
        return self.linearisation(eta - (slope * fields).sum(1), slope, self.error(fields))

    def linearisation(self, offset: Array, slope: Array, error: Array | None) -> Linearisation:
        return Linearisation(offset, slope, error)

    def error(self, fields: Array) -> Array | None:
        """The emulator's covariance there, if the solver follows it as the parameters move."""
        return None

    def centres(self, values: Hyperparameters) -> Array:
        """The likelihood's, with a row for each chain."""
        centre = self.model.likelihood.centre(values)
        return centre if centre.ndim == 2 else centre[None].repeat(len(values), 0)

    def judged(
        self, values: Hyperparameters, theta: Array, eta: Array, error: Array | None, of: Covariance
    ) -> Misfit:
        likelihood = self.model.likelihood
        log = of.log_density(likelihood.centre(values) - eta) + likelihood.remainder(values)
        return Misfit(eta, error, of, np.where(self.model.allows(theta), log, -np.inf))

    @abstractmethod
    def residual(self, values: Hyperparameters, error: Array | None) -> Covariance:
        """Of y - eta: the output's terms, the emulator's error and the noise."""

    @abstractmethod
    def misfit(
        self, values: Hyperparameters, theta: Array, near: Approximation | None = None
    ) -> Misfit:
        """An approximation at the same hyperparameters saves some of the work."""

    @abstractmethod
    def marginal(self, linear: Linearisation, values: Hyperparameters) -> Marginal: ...

    @abstractmethod
    def curvatures(
        self, linear: Linearisation, values: Hyperparameters, marginal: Marginal, noise: Array
    ) -> Curvatures:
        """Given the derivatives of the `noise`."""

    @abstractmethod
    def left_out(self, linear: Linearisation, values: Hyperparameters) -> tuple[Array, Array]:
        """The signal's mean and variance at each point, given the others. The noise is diagonal."""

    @abstractmethod
    def signal(self, values: Hyperparameters, residual: Covariance) -> Signal:
        """The noise is diagonal."""

    @abstractmethod
    def approximate(self, linear: Linearisation, values: Hyperparameters) -> Approximation: ...

    @abstractmethod
    def complete(
        self,
        sample: Sample,
        misfits: Sequence[Misfit],
        rng: np.random.Generator,
        linear: Approximation | None = None,
    ) -> Draws:
        """Draw the rest, given the misfit of kappa and, if it differs, of its antithetic draw.

        A `Signal` may have drawn the sample's `rest` already. Where the model is as good as
        `linear`, leave-one-out may integrate over kappa too.
        """

    def at(self, sample: Sample, rows: slice) -> Draws:
        """Completed draws, at other observed points than the recorded ones, if there are any."""
        raise NotImplementedError

    @abstractmethod
    def conditionals(
        self, sample: Sample, points: Array, normals: Array, less: Array | None = None
    ) -> Conditionals:
        """At new points, given (n, T, 1) `normals` for what kappa's nodes leave open there.

        With a (k, m) `less`, y is less that combination of y at the data.
        """

    @abstractmethod
    def signal_at(self, points: Array) -> DrawSignal:
        """For joint draws. A point's depends on no point or normal that follows it."""
