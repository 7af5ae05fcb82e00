"""Inputs at which a parameter may have moved only to make up for the emulator's error.

Between its runs and beyond them, an emulator can be wrong by several times the sd that it claims.
A parameter that is free to drift then takes up the difference, at those inputs alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.linalg import Array
from ..engine.model import Model

_OUTSIDE = 0.1  # of the simulated span, by which a mean has left it
_HARMLESS, _SLIGHT = 0.5, 0.02  # an error out there: of the noise sd, and of the output's scale
_APART = 3.0  # posterior sds from its neighbours, at which a mean stands out
_NEIGHBOURS, _LEAST_NEIGHBOURS = 1 / 3, 3  # the share of the inputs that are, and their least count
_WORST = 10.0  # an emulator's error in a gap, over its usual one


class Departure(NamedTuple):
    """In scaled units."""

    parameter: int
    point: int
    value: float  # its posterior mean there
    usual: float  # the median of that over the other inputs, or if not `outside`, the nearby ones
    outside: bool  # of the simulated span
    error: float  # the sd that the emulator claims there
    limit: float  # the emulator's error from which the departure cannot be trusted


class Departures:
    """Among the first m points, for parameters that were simulated over a (2, d) `span`."""

    def __init__(self, model: Model, m: int, span: Array) -> None:
        self.model, self.span = model, span
        inputs, self._first, place = np.unique(
            model.data.inputs[:m], axis=0, return_index=True, return_inverse=True
        )
        self._place = place.ravel()
        order = ((inputs[:, None] - inputs) ** 2).sum(-1).argsort(1, kind="stable")
        self._nearest = order[:, 1 : 1 + max(int(_NEIGHBOURS * len(inputs)), _LEAST_NEIGHBOURS)]
        self._response = model.simulator.at(model.data.points[:m])

    def of(self, mean: Array, sd: Array, noise: Array) -> Iterator[Departure]:
        """The greatest of each kind, from a run's (m, d) posterior and its (m,) noise sds."""
        if not self._nearest.size:
            return
        (low, high), own = self.span, mean[self._first]
        middle = np.median(own, axis=0)
        excess = np.maximum(low - own, own - high) / (high - low)
        # A parameter that is outside at most inputs is the concern of `extrapolating`.
        excess *= (low <= middle) & (middle <= high)
        if excess.max() > _OUTSIDE:
            place, k = np.argwhere(excess == excess.max())[0]
            yield self._measured(mean, noise, place, k, middle[k], outside=True)
        nearby = np.median(own[self._nearest], axis=1)
        apart = np.abs(own - nearby) / sd[self._first].clip(1e-6)
        if apart.max() > _APART:
            place, k = np.argwhere(apart == apart.max())[0]
            yield self._measured(mean, noise, place, k, nearby[place, k], outside=False)

    def _measured(
        self, mean: Array, noise: Array, place: int, k: int, usual: float, outside: bool
    ) -> Departure:
        """By the output that says most of it."""
        theta = np.array([mean, mean])
        theta[1, :, k] = usual
        effects = np.abs(np.subtract(*self._response.mean(theta)))
        i = int(np.where(self._place == place, effects / noise, -1).argmax())
        error = self.model.simulator.at(self.model.data.points[[i]]).moments(theta[:, [i]])[1]
        assert error is not None
        limit = max(effects[i] / _WORST, noise[i])
        limit = min(_HARMLESS * noise[i], _SLIGHT) if outside else limit
        return Departure(int(k), i, mean[i, k], usual, outside, error.max(initial=0) ** 0.5, limit)
