"""Whether the observations pull the parameters over an edge, judged before any fit.

Constant parameters descend by damped Gauss-Newton steps, held loosely to their best estimates. The
noise is taken to be each output's misfit. Where a step meets an edge, they slide along it.
"""

import numpy as np
from scipy.optimize import lsq_linear

from ..engine.linalg import Array, Indices
from ..engine.specification import Specification
from .edges import Domain, Edge

_HOLD = 0.5  # ranges: the sd about the best estimate, of a parameter with no stated prior
_STARTS, _MOST_STEPS = 16, 30
_FRACTIONS = 0.5 ** np.arange(10)  # of a step, which are tried
_SETTLED = 0.01  # a gain in the cost that ends the descent
_CLOSE = 0.1  # of the last step, within which an edge is what stopped it
_BRINK = 0.01  # ranges, within which a point is about to be undefined
_PULL = 4.0  # the gain in chi-squared beyond an edge, from which the data point there
_DIFFERENCE, _LEAST_NOISE = 1e-3, 1e-3


class Descent:
    """`y` are the scaled observations at the domain's points, and `output` says of which."""

    def __init__(
        self, domain: Domain, specification: Specification, y: Array, output: Indices
    ) -> None:
        self.domain, self.y, self.best = domain, y, specification.theta0
        alike = output[:, None] == output
        self._average = alike / alike.sum(0)
        self._hold = np.full(len(self.best), _HOLD)
        for k, prior in enumerate(specification.priors):
            if prior and prior.sd:
                self._hold[k] = np.ptp(prior(np.array([-0.5, 0.5]))[0])

    def edges(self) -> list[Edge]:
        """Those that stop the descent, where the observations would be fitted better beyond."""
        theta = self._descend()
        slopes, residuals = self._linearised(theta)
        # A slope can be infinite at an edge, as a root's is. Then the other points must judge.
        around = theta + _BRINK * np.r_[np.eye(len(theta)), -np.eye(len(theta))]
        if not (brink := self.domain.undefined(self._fields(around)).any(0)).all():
            slopes[np.flatnonzero(brink)] = 0
        step = self._step(theta, slopes, residuals)
        # The misfit is its own yardstick, so a few observations can gain only a little.
        if ((slopes @ step) ** 2).sum() < min(_PULL, len(self.y) / 2):
            return []
        if not self.domain.undefined(self._fields(theta[None] + step)).any():
            return []
        found = []
        for k, along in enumerate(_CLOSE * np.diag(step)):
            shares = self.domain.distances(self._fields(theta[None]), along)[0]
            if np.isfinite(least := shares.min()):
                value = theta[k] + least * along[k]
                found.append(Edge(k, int(np.sign(along[k])), float(value), int(shares.argmin())))
        return found

    def _descend(self) -> Array:
        starts = np.random.default_rng(0).random((_STARTS, len(self.best)))
        theta, cost = self._least(np.r_[self.best[None], starts].clip(*self.domain.limits))
        for _ in range(_MOST_STEPS):
            system = self._linearised(theta)
            steps = [self._step(theta, *system)]
            if self.domain.undefined(self._fields(theta[None] + steps[0])).any():
                steps += [self._step(theta, *system, held=k) for k in range(len(theta))]
            moved, lower = self._least(theta + np.vstack(np.multiply.outer(_FRACTIONS, steps)))
            if not lower < cost - _SETTLED:
                break
            theta, cost = moved, lower
        return theta

    def _least(self, tried: Array) -> tuple[Array, float]:
        """Of (b, d) constants. The cost is twice the negative log of a density."""
        fields = self._fields(tried)
        costs = np.log(self._noise(self.y - self.domain.response.mean(fields))).sum(1)
        costs += (((tried - self.best) / self._hold) ** 2).sum(1)
        costs[~(np.isfinite(costs) & self.domain.allows(fields).all(1))] = np.inf
        return tried[costs.argmin()], float(costs.min())

    def _linearised(self, theta: Array) -> tuple[Array, Array]:
        """The slopes and the residuals, whitened, with a last row for each parameter's hold."""
        d = len(theta)
        moves = _DIFFERENCE * np.r_[np.zeros((1, d)), np.eye(d), -np.eye(d)]
        tried = (theta + moves).clip(*self.domain.limits)
        eta = self.domain.response.mean(self._fields(tried))
        up, down = np.split((eta[1:] - eta[0]) / (tried[1:] - theta).sum(1, keepdims=True), 2)
        slopes = np.nan_to_num(np.where(np.isfinite(up), up, down), posinf=0, neginf=0)
        residuals = np.nan_to_num(self.y - eta[0], posinf=0, neginf=0)
        sd = np.sqrt(self._noise(residuals))
        return (
            np.r_[(slopes / sd).T, np.diag(1 / self._hold)],
            np.r_[residuals / sd, (self.best - theta) / self._hold],
        )

    def _step(self, theta: Array, slopes: Array, residuals: Array, held: int = -1) -> Array:
        """Within the limits, and without the parameter that is `held`."""
        free, step = np.arange(len(theta)) != held, np.zeros(len(theta))
        if free.any():
            room = tuple((self.domain.limits - theta)[:, free])
            step[free] = lsq_linear(slopes[:, free], residuals, room, "bvls").x
        return step

    def _noise(self, residuals: Array) -> Array:
        return residuals**2 @ self._average + _LEAST_NOISE**2

    def _fields(self, theta: Array) -> Array:
        return theta[:, None].repeat(len(self.y), 1).clip(*self.domain.limits)
