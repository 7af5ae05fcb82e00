"""The edges beyond which a simulator function is undefined, and posteriors that lie against them.

The posterior has no mass beyond an edge, so unlike a bound, an edge leaves no mark on the draws. It
is found by moving them a little.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..engine.bands import Weighting
from ..engine.emulators.simulator import Simulator
from ..engine.linalg import Array, Mask
from ..engine.specification import Specification

# Posterior sds. Where an edge cuts 5% off a normal posterior, 5% of the rest lies so close to it.
_NEAR = 0.4
_SCREENED, _COUNTED = 32, 400  # draws: to look for an edge, and for each run's share against it
_HALVINGS = 12
_TAIL = 8.0  # sds, at which a prior ends


class Edge(NamedTuple):
    parameter: int
    side: int  # 1 if the simulator is undefined above `value`, and -1 if below
    value: float  # scaled
    point: int


class Domain:
    """eta at m points, as far as the study lets the parameters go."""

    def __init__(self, simulator: Simulator, specification: Specification, points: Array) -> None:
        self.response, self.points = simulator.at(points), points
        self.margins, self.limits = specification.margins, _limits(specification)

    def allows(self, theta: Array) -> Mask:
        """(b, m): where (b, m, d) parameters meet the constraints."""
        if self.margins is None:
            return np.ones(theta.shape[:2], dtype=bool)
        return self.margins(self.points, theta).min(-1) > 0

    def undefined(self, theta: Array) -> Mask:
        """(b, m). What a bound, a prior or a constraint rules out need not be defined."""
        theta = theta.clip(*self.limits)
        return ~np.isfinite(self.response.mean(theta)) & self.allows(theta)

    def distances(self, theta: Array, step: Array) -> Array:
        """(b, m): the share of an (m, d) or (d,) `step` that leads to an edge, or infinity."""
        crossed = self.undefined(theta + step)
        found, some = np.full(crossed.shape, np.inf), crossed.any(1)
        if some.any():
            inside = np.zeros(crossed[some].shape)
            for part in 0.5 ** np.arange(1, _HALVINGS + 1):
                inside += part * ~self.undefined(theta[some] + (inside + part)[..., None] * step)
            found[crossed] = inside[crossed[some]]
        return found


def against_edges(
    domain: Domain, theta: Array, weighting: Weighting
) -> Iterator[tuple[int, Edge, float]]:
    """From (n, m, d) draws: a run, an edge, and the run's share against it where that is most."""
    rows = weighting.rows[:, :: -(-weighting.rows.shape[1] // _COUNTED)]
    for k, side in product(range(theta.shape[2]), (-1, 1)):
        centred = theta[..., k] - theta[..., k].mean(0)
        variances = weighting.weights @ centred**2 - (weighting.weights @ centred) ** 2
        near = _NEAR * np.sqrt(variances.clip(0))
        reach = near.max(0)
        step = side * np.outer(reach, np.eye(theta.shape[2])[k])
        outermost = theta[(side * centred).argmax(0), np.arange(len(reach))]
        screened = np.r_[theta[:: -(-len(theta) // _SCREENED)], outermost[None]]
        if not domain.undefined(screened + step).any():
            continue
        kept, places = np.unique(rows, return_inverse=True)
        gaps = domain.distances(theta[kept], step) * reach
        for run, own in enumerate(places.reshape(rows.shape)):
            against = gaps[own] < near[run]
            if len(draws := own[against[:, (i := int(against.sum(0).argmax()))]]):
                value = np.median(theta[kept[draws], i, k] + side * gaps[draws, i])
                yield run, Edge(k, side, float(value), i), len(draws) / len(own)


def _limits(specification: Specification) -> Array:
    """(2, d): the bounds, and the ends of the prior of a parameter that cannot drift."""
    limits = np.outer([-np.inf, np.inf], np.ones(len(specification.theta0)))
    for k, prior in enumerate(specification.priors):
        if prior and not specification.kappa[k]:
            limits[:, k] = np.nan_to_num(prior(np.array([-_TAIL, _TAIL]))[0], nan=-np.inf)
    return limits if specification.bounds is None else limits.clip(*specification.bounds)
