"""The solver for a model, with the likelihood adapted to where the posterior lies."""

from dataclasses import dataclass, replace

import numpy as np

from . import knots, truncation
from .draws import Draws
from .laplace.modes import find_modes
from .laplace.propagation import Settled, settle
from .model import Model
from .solvers.data_space import DataSpace
from .solvers.solver import Solver
from .truncation import Modes

_RIVAL = 5  # in log mass below the best, within which another reading of the values matters
_DISPUTED = 5  # the factor between their weights for one value


@dataclass(frozen=True)
class Prepared:
    exact: Model
    solver: Solver
    modes: Modes | None  # if any were found on the way
    # A point, and the signal there by the best and by a rival reading of which values are wild:
    dispute: tuple[int, float, float] | None = None

    @classmethod
    def of(cls, model: Model, rng: np.random.Generator, dense: bool = False) -> "Prepared":
        """If `dense`, it keeps to data space."""

        def chosen(model: Model) -> tuple[Solver, Modes | None]:
            return (DataSpace(model), None) if dense else truncation.choose(model, rng)

        solver, modes = chosen(model)
        with np.errstate(all="ignore"):
            if model.data.between:
                solver, modes = knots.place(solver, modes, None, rng)
                return cls(solver.model, solver, modes)
            if model.likelihood.normal:
                return cls(model, solver, modes)
            best, *others = settle(Settled(solver, modes or find_modes(solver, rng)), rng)
        model = model.with_likelihood(best.likelihood)
        solver, modes = best if isinstance(solver, DataSpace) else chosen(model)
        disputes = (_dispute(best, rival) for rival in others)
        return cls(model, solver, modes, next(filter(None, disputes), None))

    def shortfall(self, drawn: Draws) -> tuple[str | None, bool]:
        """In what way these draws are only approximate, and whether `refined` could mend that."""
        if self.exact.data.between:
            return knots.shortfall(self.solver, drawn)
        if self.dispute and (point := self.dispute[0]) < drawn.y.shape[1]:
            gaps = np.abs(drawn.y[:, [point]] - self.dispute[1:])
            if (gaps[:, 1] < gaps[:, 0]).mean() < 0.005:
                return (
                    "a value may be wild or may be real, and only one of those was sampled",
                    False,
                )
        return truncation.shortfall(self.solver, drawn)

    def refined(self, drawn: Draws, rng: np.random.Generator) -> "Prepared":
        assert self.modes
        if self.exact.data.between:
            solver, placed = knots.place(self.solver, self.modes, drawn, rng)
            return Prepared(solver.model, solver, placed)
        solver, modes = truncation.refined(self.exact, self.solver, self.modes, drawn, rng)
        return replace(self, solver=solver, modes=modes)


def _dispute(best: Settled, rival: Settled) -> tuple[int, float, float] | None:
    likelihood = best.likelihood
    factors = np.abs(np.log(likelihood.working.weights / rival.likelihood.working.weights))
    row = int((factors * (likelihood.sides == 0)).argmax())
    if rival.modes[0].log_mass < best.modes[0].log_mass - _RIVAL or factors[row] < np.log(
        _DISPUTED
    ):
        return None
    point = int(likelihood.data.of_row[row])
    return point, best.signal()[point], rival.signal()[point]
