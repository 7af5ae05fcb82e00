"""The chains' state, and the exact posterior against which every move is accepted or rejected."""

from dataclasses import dataclass

import numpy as np

from ..draws import Draws, given_kappa
from ..laplace.linearisation import Linearisation
from ..linalg import Array, Indices, Mask
from ..model import Misfit, Model
from .whitening import Whitening


@dataclass
class State:
    """b chains. The posterior is exp(whitening.log_marginal + log_weight) N(z; 0, I)."""

    region: Indices  # (b,), whose linearisation each chain uses
    phi: Array  # (b, p)
    z: Array  # (b, d, m), kappa whitened
    kappa: Array  # (b, d, m)
    whitening: Whitening
    misfit: Misfit
    log_weight: Array  # (b,), the true likelihood over the linearised one
    reachable: Mask  # (b,), by the target's own moves. Where they cannot arrive, they cannot leave.

    def arrays(self) -> list[np.ndarray | None]:
        own = [self.region, self.phi, self.z, self.kappa, self.log_weight, self.reachable]
        return [*own, *self.misfit, *self.whitening.arrays()]

    def revert(self, chains: Indices, earlier: "State") -> None:
        """In place, since copying the other chains' factors would cost as much as making them."""
        for ours, theirs in zip(self.arrays(), earlier.arrays(), strict=True):
            if ours is not None and theirs is not None and ours is not theirs:
                # Large rows go one by one, which needs no temporary copy.
                for rows in [chains] if ours[0].size < 1000 else chains.tolist():
                    ours[rows] = theirs[rows]


@dataclass(frozen=True)
class Target:
    """The exact posterior, in coordinates whitened by one linearisation of eta for each region.

    Distant solutions of a nonlinear simulator need a region each. A chain's region is then an
    auxiliary variable, drawn given kappa with odds that favour the nearest of `centres`. Those
    odds sum to one, so the posterior of phi and kappa is untouched.
    """

    model: Model
    linearisation: Linearisation
    centres: Array  # (s, d, m), of kappa in each region
    widths: Array  # (s, d, m)
    usual_error: Array | None = None  # (s, m, m), the emulator's mean covariance in each

    @classmethod
    def tangent(cls, model: Model, *centres: Array) -> "Target":
        """With a region at each (d, m) kappa."""
        kappa = np.array(centres)
        return cls(model, Linearisation.tangent(model, kappa), kappa, np.full(kappa.shape, 0.05))

    def draw(self, phi: Array, rng: np.random.Generator) -> State:
        """With kappa from the first linearisation's posterior."""
        z = rng.standard_normal((len(phi), *self.centres.shape[1:]))
        return self.state(np.zeros(len(phi), dtype=np.intp), phi, z)

    def whiten(self, region: Indices, phi: Array) -> Whitening:
        return Whitening.build(self.model, self.linearisation.pick(region), phi)

    def state(self, region: Indices, phi: Array, z: Array, known: Whitening | None = None) -> State:
        whitening = known or self.whiten(region, phi)
        kappa = whitening.colour(whitening.to_xi(z))
        factor = whitening.residual_root if self.linearisation.error is None else None
        misfit = self.model.misfit(kappa, whitening.covariances, factor)
        weight = misfit.log_likelihood - whitening.log_likelihood(self.model.data.mean, kappa)
        if len(self.centres) > 1:
            weight += self.log_odds(kappa)[region, np.arange(len(phi))]
        weight[~np.isfinite(weight + whitening.log_marginal)] = -np.inf
        # Copied, because a rejection writes into the proposed state.
        own = region.copy(), phi.copy(), z.copy()
        return State(*own, kappa, whitening, misfit, weight, np.ones(len(phi), dtype=bool))

    def log_odds(self, kappa: Array) -> Array:
        """log P(region | kappa), (s, b)."""
        distance = ((kappa - self.centres[:, None]) / self.widths[:, None]) ** 2
        logs = -(0.5 * distance + np.log(self.widths[:, None])).mean(-1).sum(-1)
        return logs - np.logaddexp.reduce(logs)

    def adopt(self, state: State, rng: np.random.Generator) -> State:
        """The same phi and kappa, in this target's coordinates and with regions drawn afresh."""
        odds = self.log_odds(state.kappa)
        region = (odds + rng.gumbel(size=odds.shape)).argmax(0)
        whitening = self.whiten(region, state.phi)
        z = whitening.to_z(state.whitening.to_xi(state.z))
        return self.state(region, state.phi, z, whitening)

    def record(self, state: State, linear: bool, rng: np.random.Generator) -> Draws:
        """Where eta is `linear`, leave-one-out integrates over kappa too, which is far steadier."""
        whitening = state.whitening
        reflected = self.state(state.region, state.phi, -state.z, whitening)
        antithetic, _ = metropolis_accept(state, reflected, 0.0, rng)
        leaving = (whitening.total_root, whitening.whitened) if linear else None
        pair = [(state.kappa.copy(), state.misfit), (antithetic.kappa, antithetic.misfit)]
        return given_kappa(self.model, state.phi.copy(), whitening.covariances, pair, leaving, rng)


def metropolis_accept(
    current: State, proposed: State, log_ratio: Array | float, rng: np.random.Generator
) -> tuple[State, Array]:
    """The next state, and each chain's chance of acceptance. `proposed` is overwritten.

    `log_ratio` holds every term of the acceptance ratio except the two states' weights.
    """
    chance = current.reachable * acceptance(log_ratio + proposed.log_weight - current.log_weight)
    if (rejected := rng.random(len(chance)) >= chance).any():
        proposed.revert(np.flatnonzero(rejected), current)
    return proposed, chance


def acceptance(log_ratio: Array) -> Array:
    return np.nan_to_num(np.exp(np.minimum(log_ratio, 0)))
