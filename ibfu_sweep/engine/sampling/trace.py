"""What is kept of each state: the fields that were integrated out are drawn here."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array, invert, solve, square_root, times, transposed_times
from ..model import Model
from .state import State, Target, decide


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


def record(target: Target, state: State, linear: bool, rng: np.random.Generator) -> Draws:
    """Given kappa the rest is Gaussian: draw it from its prior and correct it (Matheron's rule)."""
    model, prior, misfit = target.model, state.frame.covariances, state.misfit
    observed, shape = model.sites.mean, misfit.eta.shape

    delta = np.zeros(shape)
    if model.has_delta:
        raw = times(square_root(prior.delta_correlation), rng.standard_normal(shape))
        delta = model.basis.project(prior.delta_sigma[:, None] * raw, model.jacobian)
    noise = np.sqrt(prior.noise) * rng.standard_normal(shape)
    unexplained = observed - misfit.eta - delta - noise
    if misfit.error is not None:
        unexplained -= times(square_root(misfit.error), rng.standard_normal(shape))
    weights = solve(misfit.factor, solve(misfit.factor, unexplained), transposed=True)

    reflected = target.state(state.surrogate, state.phi, -state.z, state.frame)
    twin, _ = decide(state, reflected, 0.0, rng)
    mean_weights = 0.5 * (_weights(state) + _weights(twin))
    # Where eta is linear, leaving a site out can integrate over kappa too, which is far steadier.
    frame = state.frame
    root, whitened = (
        (frame.total_root, frame.whitened) if linear else (misfit.factor, misfit.whitened)
    )
    inverse = invert(root)
    precision = np.einsum("bij,bij->bj", inverse, inverse)
    return Draws(
        phi=state.phi.copy(),
        kappa=state.kappa.copy(),
        twin=twin.kappa,
        delta=delta + times(prior.delta, weights),
        y=observed - noise - prior.noise * weights,
        delta_mean=times(prior.delta, mean_weights),
        y_mean=observed - prior.noise * mean_weights,
        left_out_mean=observed - transposed_times(inverse, whitened) / precision,
        left_out_variance=1 / precision,
    )


def _weights(state: State) -> Array:
    return solve(state.misfit.factor, state.misfit.whitened, transposed=True)


class Trace:
    """The draws so far, thinned by halves to keep at most `limit` iterations."""

    def __init__(self, limit: int, linear: bool) -> None:
        self.limit, self.linear = limit, linear
        self.iterations = 0
        self._stride = 1
        self._kept: list[Draws] = []

    def add(self, target: Target, state: State, rng: np.random.Generator) -> None:
        if self.iterations % self._stride == 0:
            self._kept.append(record(target, state, self.linear, rng))
            if len(self._kept) > self.limit:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self.iterations += 1

    def draws(self) -> Draws:
        """With leading axes (chains, iterations)."""
        return Draws(*(np.stack(column, axis=1) for column in zip(*self._kept, strict=True)))


def quantities(model: Model, draws: Draws) -> Array:
    """Everything that is reported and not constant, as (quantities, chains, iterations)."""
    chains, iterations = draws.y.shape[:2]
    theta = model.theta(draws.kappa.reshape(-1, *draws.kappa.shape[2:]))
    columns = [draws.phi, theta.reshape(chains, iterations, -1), draws.delta, draws.y]
    stacked = np.moveaxis(np.concatenate(columns, axis=-1), -1, 0)
    return stacked[np.ptp(stacked, axis=(1, 2)) > 1e-12]
