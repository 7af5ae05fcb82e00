"""The move for constant parameters (KOH), where all that is left after delta is a few numbers."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..laplace.modes import Mode
from ..linalg import Array, solve_columns
from ..mcmc.evidence import Evidence
from ..mcmc.independence import Jumps
from ..mcmc.mixture import Mixture
from ..mcmc.trace import Draws, complete
from ..model import Model

_ENTRIES_AT_ONCE = 160_000
_MOST_STEPS = 25  # for an independent draw, beyond which the mixture does not fit the posterior


class Points(NamedTuple):
    points: Array  # (b, p + d), phi and then kappa
    values: Array  # (b,), their log density


class ConstantJumps:
    """Independence steps on phi and the parameters together, against the true simulator."""

    name = "constant"

    def __init__(self, model: Model, modes: list[Mode], rng: np.random.Generator) -> None:
        self.model = model
        self.jumps = Jumps(self._log_density, Mixture.of_modes(list(map(self._joint, modes))), rng)

    def start(self, chains: int, rng: np.random.Generator) -> Points | None:
        """None if the posterior is too irregular for this move."""
        if not self.jumps.learnt or self.jumps.steps > _MOST_STEPS:
            return None
        points = self.jumps.start(chains, rng)
        return self(self(Points(points, self._log_density(points)), rng), rng)

    def __call__(self, state: Points, rng: np.random.Generator) -> Points:
        return Points(*self.jumps(*state, rng))

    def record(self, state: Points, rng: np.random.Generator) -> Draws:
        return complete(self.model, *self._split(state.points), rng)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        return self.jumps.evidence()

    def _split(self, points: Array) -> tuple[Array, Array]:
        phi, kappa = np.split(points, [self.model.hyperprior.size], axis=1)
        return phi, np.repeat(kappa[..., None], len(self.model.sites), axis=2)

    def _log_density(self, points: Array) -> Array:
        model, values = self.model, []
        step = max(1, _ENTRIES_AT_ONCE // len(model.sites) ** 2)
        for i in range(0, len(points), step):
            phi, kappa = self._split(points[i : i + step])
            misfit = model.misfit(kappa, model.covariances(phi, of_kappa=False))
            prior = -0.5 * (kappa[..., 0] ** 2 + np.log(2 * np.pi)).sum(1)
            values.append(prior + model.log_hyperdensity(phi) + misfit.log_likelihood)
        return np.concatenate(values)

    def _joint(self, mode: Mode) -> Mode:
        """With the parameters appended to phi."""
        model, kappa = self.model, mode.kappa[None]
        factor = model.misfit(kappa, model.covariances(mode.phi[None], of_kappa=False)).factor
        slope = np.nan_to_num(solve_columns(factor, model.linearise(kappa)[1].swapaxes(1, 2))[0])
        spread = np.linalg.inv(np.eye(model.parameters) + slope.T @ slope)
        point = np.append(mode.phi, mode.kappa[:, 0])
        return Mode(point, block_diag(mode.covariance, spread), mode.kappa, mode.log_mass)
