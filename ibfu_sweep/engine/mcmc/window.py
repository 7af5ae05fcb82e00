"""What the chains visit during warm-up, and the surrogates that suit it."""

from dataclasses import dataclass, field

import numpy as np

from ..laplace.linearisation import Surrogates
from ..linalg import Array, Indices
from .state import State, Target

_LEAST_VISITS = 30


@dataclass
class Window:
    surrogate: list[Indices] = field(default_factory=list)
    phi: list[Array] = field(default_factory=list)
    kappa: list[Array] = field(default_factory=list)
    z: list[Array] = field(default_factory=list)
    errors: dict[int, Array] = field(default_factory=dict)  # summed, for each surrogate

    def add(self, state: State) -> None:
        self.surrogate.append(state.surrogate.copy())
        self.phi.append(state.phi.copy())
        self.kappa.append(state.kappa.copy())
        self.z.append(state.z.copy())
        if state.misfit.error is not None:
            for s in np.unique(state.surrogate):
                error = state.misfit.error[state.surrogate == s].sum(0)
                self.errors[s] = self.errors.get(s, 0) + error

    def frequented(self) -> list[int]:
        """The surrogates with enough visits to be refitted."""
        return np.flatnonzero(np.bincount(np.concatenate(self.surrogate)) >= _LEAST_VISITS).tolist()

    def averaged(self, old: Target) -> Target:
        """Linearised on average over each surrogate's draws, instead of at one point.

        What the line leaves over joins the surrogate's error, which widens its frame to hold a
        curved posterior.
        """
        model = old.model
        surrogate, kappa = np.concatenate(self.surrogate), np.concatenate(self.kappa)
        offset, slope = old.surrogates.offset.copy(), old.surrogates.slope.copy()
        centres, widths = old.centres.copy(), old.widths.copy()
        error = np.zeros((*offset.shape, offset.shape[1]))
        if old.surrogates.error is not None:
            error += old.surrogates.error
        steering = error.copy() if old.steering is None else old.steering.copy()
        for s in self.frequented():
            draws = kappa[surrogate == s]
            centres[s], widths[s] = draws.mean(0), draws.std(0) + 1e-6
            steering[s] = self.errors.get(s, 0) / len(draws)
            draws = draws[:: len(draws) // 400 + 1]
            etas, slopes = zip(
                *map(model.linearise, np.array_split(draws, len(draws) // 16)), strict=True
            )
            slope[s] = np.concatenate(slopes).mean(0)
            remainder = np.concatenate(etas) - (slope[s] * draws).sum(1)
            offset[s] = remainder.mean(0)
            remainder -= offset[s]
            error[s] = steering[s] + remainder.T @ remainder / len(remainder)
        return Target(model, Surrogates(offset, slope, error), centres, widths, steering)
