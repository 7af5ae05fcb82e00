"""The working values of a likelihood that is not normal, by expectation propagation at a mode.

A value far from the rest may be wild, or may be a narrow feature that a field should follow. So the
search starts by believing every value, and again by doubting those that the others contradict.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..likelihoods.non_normal import NonNormal, Working
from ..linalg import Array
from ..solvers.solver import Solver
from .modes import find_modes, optimise_from
from .newton import LaplaceComponent, stacked

_MOST_STEPS = 20
_SETTLED = 0.1  # the greatest change in a weight's root, or in a pull in sds, at which steps end
_DAMPING = 0.7  # of a censored value's step, since neighbours all take up the same slack
_DOUBTED = 0.25  # a weight, which with 4 degrees of freedom is that at 4 sds
_LOUDER = 10
_MEDIAN_SIZE = 0.6745  # of a standard normal


class Settled(NamedTuple):
    solver: Solver
    modes: list[LaplaceComponent]

    @property
    def likelihood(self) -> NonNormal:
        likelihood = self.solver.model.likelihood
        assert isinstance(likelihood, NonNormal)
        return likelihood

    def left_out(self) -> tuple[Array, Array]:
        """The signal's mean and variance at each point, given the others, at the best mode."""
        best = self.modes[0]
        values = self.solver.model.hyperprior.values(best.phi[None])
        mean, variance = self.solver.left_out(self.solver.tangent(best.kappa[None]), values)
        return mean[0], variance[0]

    def signal(self) -> Array:
        """Its mean at each point, at the best mode."""
        values = self.solver.model.hyperprior.values(self.modes[0].phi[None])
        (mean, variance), (noise,) = self.left_out(), self.likelihood.noise(values)
        return mean + variance / (variance + noise) * (self.likelihood.observed - mean)

    def with_working(self, working: Working) -> "Settled":
        model = self.solver.model.with_likelihood(self.likelihood.with_working(working))
        solver = self.solver.of(model)
        return Settled(solver, optimise_from(solver, *stacked(self.modes[:1]), []))


def settle(start: Settled, rng: np.random.Generator) -> list[Settled]:
    """From each start that doubts other values, the heaviest first."""
    found, tried = [_converged(start, rng)], [list[int]()]
    for judge in (start, _stiff(start)) if start.likelihood.nu else ():
        weights = _doubting(judge)
        if (doubted := np.flatnonzero(weights < _DOUBTED).tolist()) not in tried:
            tried.append(doubted)
            state = start.with_working(start.likelihood.working._replace(weights=weights))
            found.append(_converged(state._replace(modes=find_modes(state.solver, rng)), rng))
    return sorted(found, key=lambda each: -each.modes[0].log_mass)


def _stiff(state: Settled) -> Settled:
    """With the usual fields and far more noise, so that no field follows a few values."""
    prior, best = state.solver.model.hyperprior, state.modes[0]
    logs, own = prior.centre.copy(), prior.places(state.likelihood.names)
    logs[own] = prior.logs(best.phi[None])[0, own] + 2 * np.log(_LOUDER)
    return state._replace(modes=[replace(best, phi=prior.standardised(logs))])


def _converged(state: Settled, rng: np.random.Generator) -> Settled:
    """Again, if other weights reveal a better mode."""
    for _ in range(3):
        for _ in range(_MOST_STEPS):
            working, change = _step(state)
            state = state.with_working(working)
            if change < _SETTLED:
                break
        before, state = (
            state.modes[0],
            state._replace(modes=find_modes(state.solver, rng, state.modes)),
        )
        if state.modes[0].log_mass < before.log_mass + 1:
            break
    return state


def _step(state: Settled) -> tuple[Working, float]:
    likelihood, (mean, variance) = state.likelihood, state.left_out()
    values = state.solver.model.hyperprior.values(state.modes[0].phi[None])
    old, new = likelihood.working, likelihood.matched(mean, variance, values)
    mean, (sd,) = mean[likelihood.data.of_row], likelihood.sds(values)
    pulls = [each.weights * (each.y - mean) / sd for each in (old, new)]
    sizes = np.sqrt(1 + old.weights * variance[likelihood.data.of_row] / sd**2)
    change = max(
        np.abs(np.sqrt(new.weights / old.weights) - 1)[likelihood.sides == 0].max(initial=0),
        np.abs((pulls[1] - pulls[0]) / sizes).max(),
        np.abs(np.sqrt(new.weights) - np.sqrt(old.weights)).max(),
    )
    share = np.where(likelihood.sides, _DAMPING if change >= _SETTLED else 1, 1)
    weights = share * new.weights + (1 - share) * old.weights
    y = new.y + (1 - share) * old.weights * (old.y - new.y) / weights
    return new._replace(y=y, weights=weights), float(change)


def _doubting(state: Settled) -> Array:
    """Weights by each value's distance, in robust sds, from what the others predict."""
    likelihood, (mean, variance), rows = (
        state.likelihood,
        state.left_out(),
        state.likelihood.data.of_row,
    )
    (sd,) = likelihood.sds(state.solver.model.hyperprior.values(state.modes[0].phi[None]))
    x = (likelihood.y - mean[rows]) / np.sqrt(variance[rows] + sd**2) * (likelihood.sides == 0)
    for j in np.unique(likelihood.output[likelihood.sides == 0]):
        own = (likelihood.output == j) & (likelihood.sides == 0)
        x[own] -= np.median(x[own])
        x[own] *= _MEDIAN_SIZE / max(np.median(np.abs(x[own])), 1e-9)
    assert likelihood.nu is not None
    return (likelihood.nu + 1) / (likelihood.nu + x**2)
