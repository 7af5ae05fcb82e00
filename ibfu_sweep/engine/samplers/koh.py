"""For constant parameters (Kennedy and O'Hagan 2001): independence Metropolis (Tierney 1994).

With delta integrated out only a few numbers are left, so phi and the parameters move together.
"""

from dataclasses import replace
from typing import Final, Self

import numpy as np
from scipy.linalg import block_diag

from ..draws import Draws, complete
from ..laplace.newton import LaplaceComponent
from ..linalg import Array, chunks, solve_columns
from ..mcmc.evidence import Evidence
from ..mcmc.independence import IndependenceMetropolis
from ..mcmc.mixture import AdaptiveMixture
from .sampler import Declined, Start, StepInfo

Points = tuple[Array, Array]  # (b, p + d), phi and then kappa, and their log densities


class JointIndependenceSampler:
    when_stuck: Final = "decline"

    def __init__(self, start: Start) -> None:
        self.model = start.model
        proposal = AdaptiveMixture.of_components([self._joint(each) for each in start.components])
        self.independence = IndependenceMetropolis(self._log_density, proposal, start.rng)

    @classmethod
    def warm_up(cls, start: Start) -> tuple[Self, Points] | Declined:
        if start.model.varying:
            return Declined("the parameters vary")
        sampler, rng = cls(start), start.rng
        if not sampler.independence.fits:
            return Declined("no mixture of Student-t distributions fits the posterior")
        points = sampler.independence.start(start.chains, rng)
        state = points, sampler._log_density(points)
        return sampler, sampler.step(sampler.step(state, rng)[0], rng)[0]

    def step(self, state: Points, rng: np.random.Generator) -> tuple[Points, StepInfo]:
        moved = self.independence.step(*state, rng)
        return moved, StepInfo(np.mean(moved[0][:, -1] != state[0][:, -1]))

    def record(self, state: Points, rng: np.random.Generator) -> Draws:
        return complete(self.model, *self._split(state[0]), rng)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        return self.independence.evidence()

    def _split(self, points: Array) -> tuple[Array, Array]:
        phi, kappa = np.split(points, [self.model.hyperprior.size], axis=1)
        return phi, np.repeat(kappa[..., None], len(self.model.data), axis=2)

    def _log_density(self, points: Array) -> Array:
        model, values = self.model, []
        for some in chunks(len(points), len(model.data) ** 2):
            phi, kappa = self._split(points[some])
            misfit = model.misfit(kappa, model.covariances(phi, of_kappa=False))
            prior = -0.5 * (kappa[..., 0] ** 2 + np.log(2 * np.pi)).sum(1)
            values.append(prior + model.log_hyperdensity(phi) + misfit.log_likelihood)
        return np.concatenate(values)

    def _joint(self, mode: LaplaceComponent) -> LaplaceComponent:
        """With the parameters appended to phi."""
        model, kappa = self.model, mode.kappa[None]
        factor = model.misfit(kappa, model.covariances(mode.phi[None], of_kappa=False)).factor
        slope = np.nan_to_num(solve_columns(factor, model.linearise(kappa)[1].mT)[0])
        spread = np.linalg.inv(np.eye(model.parameters) + slope.T @ slope)
        point = np.append(mode.phi, mode.kappa[:, 0])
        return replace(mode, phi=point, covariance=block_diag(mode.covariance, spread))
