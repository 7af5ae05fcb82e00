"""The chains' state, and the exact posterior that every move is corrected against."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..laplace.linearisation import Surrogates
from ..linalg import Array, Indices
from ..model import Misfit, Model
from .mixture import log_sum
from .whitening import Frame

_ROW_BY_ROW = 1000  # entries of one chain


@dataclass(frozen=True)
class State:
    """b chains. The posterior is exp(frame.log_marginal + log_weight) N(z; 0, I)."""

    surrogate: Indices  # (b,), the one whose frame each chain is in
    phi: Array  # (b, p)
    z: Array  # (b, d, m)
    kappa: Array  # (b, d, m)
    frame: Frame
    misfit: Misfit
    log_weight: Array  # (b,), the true likelihood over the surrogate's


@dataclass(frozen=True)
class Target:
    """The exact posterior, seen through one or more surrogates.

    Distant solutions of a nonlinear simulator need a surrogate each. The index of a chain's
    surrogate is then an auxiliary variable, drawn given kappa with odds that favour the nearest
    of `centres`. Those odds sum to one, so the posterior of phi and kappa is untouched.
    """

    model: Model
    surrogates: Surrogates
    centres: Array  # (s, d, m)
    widths: Array  # (s, d, m)
    steering: Array | None = None  # (s, m, m), the emulator's usual covariance, to steer paths

    @classmethod
    def tangent(cls, model: Model, kappa: Array) -> "Target":
        """Through one linearisation, at a (d, m) kappa."""
        centre = kappa[None]
        return cls(model, Surrogates.tangent(model, centre), centre, np.ones_like(centre))

    def draw(self, phi: Array, rng: np.random.Generator) -> State:
        """With kappa from the first surrogate's posterior."""
        z = rng.standard_normal((len(phi), *self.centres.shape[1:]))
        return self.state(np.zeros(len(phi), dtype=np.intp), phi, z)

    def frame(self, surrogate: Indices, phi: Array) -> Frame:
        return Frame.build(self.model, self.surrogates.pick(surrogate), phi)

    def state(self, surrogate: Indices, phi: Array, z: Array, frame: Frame | None = None) -> State:
        frame = frame or self.frame(surrogate, phi)
        kappa = frame.colour(frame.to_xi(z))
        factor = frame.residual_root if self.surrogates.error is None else None
        misfit = self.model.misfit(kappa, frame.covariances, factor)
        log_weight = misfit.log_likelihood - frame.log_likelihood(self.model.sites.mean, kappa)
        if len(self.surrogates) > 1:
            log_weight += self.log_odds(kappa)[surrogate, np.arange(len(phi))]
        log_weight[~np.isfinite(log_weight + frame.log_marginal)] = -np.inf
        # Copied, because `decide` writes into a proposed state.
        return State(surrogate.copy(), phi.copy(), z.copy(), kappa, frame, misfit, log_weight)

    def log_odds(self, kappa: Array) -> Array:
        """log P(surrogate | kappa), (s, b)."""
        distance = ((kappa - self.centres[:, None]) / self.widths[:, None]) ** 2
        logs = -(0.5 * distance + np.log(self.widths[:, None])).mean(-1).sum(-1)
        return logs - log_sum(logs)

    def adopt(self, state: State, rng: np.random.Generator) -> State:
        """The same phi and kappa, in this target's frames and with the surrogates drawn afresh."""
        odds = self.log_odds(state.kappa)
        surrogate = (odds + rng.gumbel(size=odds.shape)).argmax(0)
        frame = self.frame(surrogate, state.phi)
        return self.state(surrogate, state.phi, frame.to_z(state.frame.to_xi(state.z)), frame)


def decide(
    current: State, proposed: State, log_ratio: Array | float, rng: np.random.Generator
) -> tuple[State, Array]:
    """Metropolis-Hastings, and each chain's chance of acceptance. `proposed` is overwritten.

    `log_ratio` holds every term of the acceptance ratio except the two states' weights.
    """
    chance = acceptance(log_ratio + proposed.log_weight - current.log_weight)
    rejected = rng.random(len(chance)) >= chance
    if rejected.any():
        _restore(proposed, current, np.flatnonzero(rejected))
    return proposed, chance


def acceptance(log_ratio: Array) -> Array:
    return np.nan_to_num(np.exp(np.minimum(log_ratio, 0)))


def _restore(new: Any, old: Any, chains: Indices) -> None:
    if new is old:
        return
    if isinstance(new, np.ndarray):
        if new[0].size < _ROW_BY_ROW:
            new[chains] = old[chains]
        else:  # without a temporary copy
            for chain in chains.tolist():
                new[chain] = old[chain]
    else:
        parts = (each if isinstance(each, tuple) else vars(each).values() for each in (new, old))
        for part, old_part in zip(*parts, strict=True):
            _restore(part, old_part, chains)
