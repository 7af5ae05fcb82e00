"""Posterior draws at the m distinct inputs. Their leading axes count the draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .linalg import (
    Array,
    Indices,
    Mask,
    chunks,
    covariance_times,
    invert,
    solve,
    square_root,
    times,
    transposed_times,
)
from .model import Covariances, Misfit, Model


@dataclass(frozen=True)
class Sample:
    """The part of the draws that determines all the rest.

    `antithetic` is kappa reflected through the linearised model's mean, if a Metropolis step
    accepts that, and otherwise kappa again. So it too is a posterior draw, and the pair's average
    is the exact conditional mean wherever the simulator is linear.
    """

    phi: Array  # (..., p)
    kappa: Array  # (..., d, m)
    antithetic: Array  # (..., d, m)

    def map(self, function: Callable[[Array], Array]) -> Self:
        return type(self)(**{name: function(values) for name, values in vars(self).items()})

    def pick(self, rows: Indices | Mask | slice | tuple[slice, ...]) -> Self:
        return self.map(lambda values: values[rows])

    def flat(self) -> Self:
        """With the leading axes (chains, iterations) merged."""
        return self.map(np.concatenate)

    @classmethod
    def joined(cls, parts: Sequence[Self], join: Callable = np.concatenate, axis: int = 0) -> Self:
        return cls(**{k: join([getattr(part, k) for part in parts], axis) for k in vars(parts[0])})


@dataclass(frozen=True)
class Draws(Sample):
    """With the fields that samplers integrate out. A `_mean` averages over the antithetic pair."""

    delta: Array  # (..., m), projected
    y: Array  # (..., m), eta + delta without noise
    delta_mean: Array  # (..., m)
    y_mean: Array  # (..., m)
    left_out_mean: Array  # (..., m), of each input's observed mean, given the draw and the others
    left_out_variance: Array  # (..., m), noise included


def complete(
    model: Model,
    phi: Array,
    kappa: Array,
    rng: np.random.Generator,
    antithetic: Array | None = None,
) -> Draws:
    """From any number of posterior draws. Without `antithetic` draws, each is its own."""
    parts, fields = [], [kappa] if antithetic is None else [kappa, antithetic]
    for some in chunks(len(phi), len(model.data) ** 2):
        prior = model.covariances(phi[some], of_kappa=False)
        pair = [(each[some], model.misfit(each[some], prior)) for each in fields]
        parts.append(given_kappa(model, phi[some], prior, pair, None, rng))
    return Draws.joined(parts)


def given_kappa(
    model: Model,
    phi: Array,
    prior: Covariances,
    pair: list[tuple[Array, Misfit]],
    leaving: tuple[Array, Array] | None,
    rng: np.random.Generator,
) -> Draws:
    """The rest is Gaussian: draw it from its prior, and correct it (Matheron's rule).

    `pair` is kappa and any antithetic draw. `leaving` is the factor and the whitened residual by
    which inputs are left out, if not those given kappa.
    """
    misfit = pair[0][1]
    observed, shape = model.data.mean, misfit.eta.shape
    delta = np.zeros(shape)
    if model.has_delta:
        raw = times(square_root(prior.delta_correlation), rng.standard_normal(shape))
        delta = model.basis.project(prior.delta_sigma * raw, model.jacobian)
    noise = model.data.draw_noise(prior.noise_variance, rng)
    unexplained = observed - misfit.eta - delta - noise
    if misfit.error is not None:
        unexplained -= times(square_root(misfit.error), rng.standard_normal(shape))
    weights = solve(misfit.factor, solve(misfit.factor, unexplained), transposed=True)
    mean_weights = np.mean([solve(m.factor, m.whitened, transposed=True) for _, m in pair], axis=0)

    root, whitened = leaving or (misfit.factor, misfit.whitened)
    inverse = invert(root)
    precision = np.einsum("bij,bij->bj", inverse, inverse)
    return Draws(
        phi=phi,
        kappa=pair[0][0],
        antithetic=pair[-1][0],
        delta=delta + times(prior.delta, weights),
        y=observed - noise - covariance_times(prior.noise, weights),
        delta_mean=times(prior.delta, mean_weights),
        y_mean=observed - covariance_times(prior.noise, mean_weights),
        left_out_mean=observed - transposed_times(inverse, whitened) / precision,
        left_out_variance=1 / precision,
    )


def reported(model: Model, draws: Draws, inputs: int | None = None) -> Array:
    """Of n draws: phi, then each parameter, delta and y, each at the first `inputs` or at all."""
    theta = model.theta(draws.kappa[..., :inputs]).swapaxes(1, 2).reshape(len(draws.phi), -1)
    return np.hstack([draws.phi, theta, draws.delta[:, :inputs], draws.y[:, :inputs]])


def quantities(model: Model, draws: Draws) -> Array:
    """Everything that is reported and not constant, as (quantities, chains, iterations)."""
    stacked = reported(model, draws.flat()).T.reshape(-1, *draws.y.shape[:2])
    return stacked[np.ptp(stacked, axis=(1, 2)) > 1e-12]
