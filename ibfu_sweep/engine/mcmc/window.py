"""What the chains visit during warm-up, and the statistical linearisation that suits it."""

from typing import NamedTuple

import numpy as np

from ..laplace.linearisation import Linearisation
from ..linalg import Array, Indices
from ..tuning import TUNING
from .state import State, Target


class Visits(NamedTuple):
    """Of compiled chains. `compiled/arrays.h` says what each is."""

    region: Indices
    phi: Array
    kappa: Array
    z: Array
    eta: Array
    slope: Array
    log_ratios: Array
    chances: Array
    errors: Array
    antithetic: Array


class Window:
    def __init__(self) -> None:
        self.visits: list[dict[str, np.ndarray]] = []
        self.errors: dict[int, Array] = {}  # the emulator's covariance, summed for each region

    def add(self, state: State) -> None:
        self.visits.append({k: getattr(state, k).copy() for k in ("region", "phi", "kappa", "z")})
        if state.misfit.error is not None:
            for s in np.unique(state.region):
                error = state.misfit.error[state.region == s].sum(0)
                self.errors[s] = self.errors.get(s, 0) + error

    def add_visits(self, visits: Visits) -> None:
        """Of compiled chains, which give eta and its slope too."""
        names = ("region", "phi", "kappa", "z", "eta", "slope")
        self.visits.append({k: np.concatenate(getattr(visits, k)) for k in names})
        for s, error in enumerate(visits.errors):
            self.errors[s] = self.errors.get(s, 0) + error

    def by_region(self, name: str, least: int = TUNING.least_visits) -> dict[int, Array]:
        """The visits' phi, kappa or z, in each region that has had enough."""
        region, values = (np.concatenate([v[key] for v in self.visits]) for key in ("region", name))
        return {s: values[region == s] for s, n in enumerate(np.bincount(region)) if n >= least}

    def averaged(self, old: Target) -> Target:
        """Linearised on average over each region's draws, instead of at one point.

        What the line leaves over joins its error, which widens the whitening enough to hold a
        curved posterior.
        """
        model = old.model
        offset, slope = old.linearisation.offset.copy(), old.linearisation.slope.copy()
        centres, widths = old.centres.copy(), old.widths.copy()
        error = np.zeros((*offset.shape, offset.shape[1]))
        if old.linearisation.error is not None:
            error += old.linearisation.error
        usual_error = error.copy() if old.usual_error is None else old.usual_error.copy()
        known = [self.by_region(name) for name in ("eta", "slope") if name in self.visits[0]]
        for s, draws in self.by_region("kappa").items():
            centres[s], widths[s] = draws.mean(0), draws.std(0) + 1e-6
            usual_error[s] = self.errors.get(s, 0) / len(draws)
            if known:
                etas, slopes = (each[s] for each in known)
            else:
                draws = draws[:: len(draws) // 400 + 1]
                parts = map(model.linearise, np.array_split(draws, len(draws) // 16))
                etas, slopes = map(np.concatenate, zip(*parts, strict=True))
            slope[s] = slopes.mean(0)
            remainder = etas - (slope[s] * draws).sum(1)
            offset[s] = remainder.mean(0)
            remainder -= offset[s]
            error[s] = usual_error[s] + remainder.T @ remainder / len(remainder)
        return Target(model, Linearisation(offset, slope, error), centres, widths, usual_error)
