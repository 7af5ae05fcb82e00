"""What the chains visit during warm-up, and the statistical linearisation that suits it."""

from dataclasses import replace

import numpy as np

from ..linalg import Array, chunks
from ..tuning import TUNING
from .state import State, Target

_AVERAGED = 300_000  # values of eta, over which a region's linearisation is averaged


class Window:
    def __init__(self) -> None:
        self.visits: list[dict[str, np.ndarray]] = []
        self.errors: dict[int, Array] = {}  # the emulator's covariance, summed for each region

    def add(self, state: State) -> None:
        alive = np.isfinite(state.log_weight)
        self.visits.append(
            {k: getattr(state, k)[alive] for k in ("region", "phi", "kappa", "z", "log_weight")}
        )
        if state.misfit.error is not None:
            for s in np.unique(state.region[alive]):
                error = state.misfit.error[alive & (state.region == s)].sum(0)
                self.errors[s] = self.errors.get(s, 0) + error

    def column(self, name: str) -> np.ndarray:
        return np.concatenate([visit[name] for visit in self.visits])

    def by_region(self, name: str, least: int = TUNING.least_visits) -> dict[int, Array]:
        """The visits' phi, kappa or z, in each region that has had enough."""
        region, values = self.column("region"), self.column(name)
        return {s: values[region == s] for s, n in enumerate(np.bincount(region)) if n >= least}

    def averaged(self, old: Target) -> Target:
        """Linearised on average over each region's draws, instead of at one point."""
        model, linear = old.solver.model, old.linearisation
        offset, slope = linear.offset.copy(), linear.slope.copy()
        error = None if linear.error is None else linear.error.copy()
        centres, widths = old.centres.copy(), old.widths.copy()
        phi = self.by_region("phi")
        for s, kappa in self.by_region("kappa").items():
            both = np.hstack([phi[s], kappa])
            centres[s], widths[s] = both.mean(0), np.hypot(both.std(0), 0.3 * widths[s])
            if error is not None:
                error[s] = self.errors[s] / len(kappa)
            kappa = kappa[:: len(kappa) // int(np.clip(_AVERAGED / offset.shape[1], 20, 200)) + 1]
            parts = (model.expand(kappa[some]) for some in chunks(len(kappa), offset.shape[1]))
            sums = [[each.sum(0) for each in model.linearise(fields)] for fields in parts]
            eta, slope[s] = (sum(each) / len(kappa) for each in zip(*sums, strict=True))
            offset[s] = eta - (slope[s] * model.expand(kappa.mean(0))).sum(0)
        linear = old.solver.linearisation(offset, slope, error)
        return replace(old, linearisation=linear, centres=centres, widths=widths)
