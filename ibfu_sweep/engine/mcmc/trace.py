"""What is kept of each state: the fields that were integrated out are drawn here."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..linalg import (
    Array,
    covariance_times,
    invert,
    solve,
    square_root,
    times,
    transposed_times,
)
from ..model import Covariances, Misfit, Model
from .state import State, Target, decide

_ENTRIES_AT_ONCE = 200_000


class Draws(NamedTuple):
    """Joint posterior draws at the sites. The leading axes count the draws.

    `twin` is kappa reflected through the surrogate's mean, if a Metropolis step accepts that, and
    otherwise kappa again. So it too is a posterior draw, and the pair's average is the exact
    conditional mean wherever the simulator is linear. The `_mean` entries average over the pair.
    """

    phi: Array  # (..., p)
    kappa: Array  # (..., d, m)
    twin: Array  # (..., d, m)
    delta: Array  # (..., m), projected
    y: Array  # (..., m), eta + delta without noise
    delta_mean: Array  # (..., m)
    y_mean: Array  # (..., m)
    left_out_mean: Array  # (..., m), of each site's mean given the draw and the other sites
    left_out_variance: Array  # (..., m), noise included

    def pooled(self) -> "Draws":
        """With the leading axes (chains, iterations) merged."""
        return Draws(*(np.concatenate(column) for column in self))

    @staticmethod
    def joined(parts: Sequence["Draws"]) -> "Draws":
        return Draws(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def record(target: Target, state: State, linear: bool, rng: np.random.Generator) -> Draws:
    frame = state.frame
    reflected = target.state(state.surrogate, state.phi, -state.z, frame)
    twin, _ = decide(state, reflected, 0.0, rng)
    # Where eta is linear, leaving a site out can integrate over kappa too, which is far steadier.
    leaving = (frame.total_root, frame.whitened) if linear else None
    pair = [(state.kappa.copy(), state.misfit), (twin.kappa, twin.misfit)]
    return _given_kappa(target.model, state.phi.copy(), frame.covariances, pair, leaving, rng)


def complete(model: Model, phi: Array, kappa: Array, rng: np.random.Generator) -> Draws:
    """Joint draws, from any number of posterior draws of phi and kappa. They have no twins."""
    parts, step = [], max(1, _ENTRIES_AT_ONCE // len(model.sites) ** 2)
    for i in range(0, len(phi), step):
        some = slice(i, i + step)
        prior = model.covariances(phi[some], of_kappa=False)
        alone = [(kappa[some], model.misfit(kappa[some], prior))]
        parts.append(_given_kappa(model, phi[some], prior, alone, None, rng))
    return Draws.joined(parts)


def _given_kappa(
    model: Model,
    phi: Array,
    prior: Covariances,
    pair: list[tuple[Array, Misfit]],
    leaving: tuple[Array, Array] | None,
    rng: np.random.Generator,
) -> Draws:
    """The rest is Gaussian: draw it from its prior, and correct it (Matheron's rule)."""
    misfit = pair[0][1]
    observed, shape = model.sites.mean, misfit.eta.shape
    delta = np.zeros(shape)
    if model.has_delta:
        raw = times(square_root(prior.delta_correlation), rng.standard_normal(shape))
        delta = model.basis.project(prior.delta_sigma[:, None] * raw, model.jacobian)
    noise = model.sites.draw_noise(prior.noise_variance, rng)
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
        twin=pair[-1][0],
        delta=delta + times(prior.delta, weights),
        y=observed - noise - covariance_times(prior.noise, weights),
        delta_mean=times(prior.delta, mean_weights),
        y_mean=observed - covariance_times(prior.noise, mean_weights),
        left_out_mean=observed - transposed_times(inverse, whitened) / precision,
        left_out_variance=1 / precision,
    )


class Trace:
    """The draws so far, thinned by halves to keep at most `limit` iterations."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.iterations = 0
        self._stride = 1
        self._kept: list[Draws] = []

    def add(self, make: Callable[[], Draws]) -> None:
        """`make` is called only if this iteration is kept."""
        if self.iterations % self._stride == 0:
            self._kept.append(make())
            if len(self._kept) > self.limit:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self.iterations += 1

    def draws(self) -> Draws:
        """With leading axes (chains, iterations)."""
        return Draws(*(np.stack(column, axis=1) for column in zip(*self._kept, strict=True)))


def reported(model: Model, draws: Draws, sites: int | None = None) -> Array:
    """Of n draws: phi, then each parameter, delta and y, each at the first `sites` or at all."""
    theta = model.theta(draws.kappa[..., :sites]).swapaxes(1, 2).reshape(len(draws.phi), -1)
    return np.hstack([draws.phi, theta, draws.delta[:, :sites], draws.y[:, :sites]])


def quantities(model: Model, draws: Draws) -> Array:
    """Everything that is reported and not constant, as (quantities, chains, iterations)."""
    stacked = reported(model, draws.pooled()).T.reshape(-1, *draws.y.shape[:2])
    return stacked[np.ptp(stacked, axis=(1, 2)) > 1e-12]
