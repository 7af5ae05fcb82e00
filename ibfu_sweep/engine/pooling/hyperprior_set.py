"""The hyperpriors that share a pool."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..hyperprior import Hyperprior
from ..laplace.newton import LaplaceComponent
from ..linalg import Array, Indices
from ..solvers.solver import Solver


class HyperpriorSet:
    """j hyperpriors of one model, that differ only in their free entries' medians and spreads.

    phi is that of `solver`, which has the central one. In it each hyperprior is normal, with
    `means` and `sds`. An inverse gamma noise is common to them all, and its entries are 0 and 1.
    """

    def __init__(self, solver: Solver, members: list[Hyperprior]) -> None:
        self.members, centres = members, np.array([each.centre for each in members])
        self.central = int(((centres - centres.mean(0)) ** 2).sum(1).argmin())
        self.solver = solver.under(prior := members[self.central])
        self.model, self.means = self.solver.model, prior.standardised(centres)
        self.sds = np.array([each.free_spread for each in members]) / prior.free_spread

    def __len__(self) -> int:
        return len(self.members)

    def restated(self, found: LaplaceComponent, member: int) -> LaplaceComponent:
        """In the set's phi, from that member's own."""
        mean, sds = self.means[member], self.sds[member]
        covariance = found.covariance * np.outer(sds, sds)
        return replace(found, phi=mean + sds * found.phi, covariance=covariance, member=member)

    def log_ratios(self, phi: Array) -> Array:
        """Each hyperprior's log density less the central one's, (j, n)."""
        return log_ratios(self.means, self.sds, phi)

    @cached_property
    def overlaps(self) -> Array:
        """Bhattacharyya's coefficient between each two hyperpriors, (j, j)."""
        total = self.sds[:, None] ** 2 + self.sds**2
        gaps = (self.means[:, None] - self.means) ** 2 / (4 * total)
        return np.exp((0.5 * np.log(2 * self.sds[:, None] * self.sds / total) - gaps).sum(-1))

    def spread_out(self, count: int) -> Indices:
        """The central member, and then each that is least like those before it."""
        overlaps, chosen = self.overlaps, [self.central]
        while len(chosen) < count and (nearest := overlaps[chosen].max(0)).min() < 0.5:
            chosen.append(int(nearest.argmin()))
        return np.array(chosen)


def log_ratios(means: Array, sds: Array, phi: Array) -> Array:
    """Of j normal densities over the standard one, at n points: (j, n)."""
    precision = sds**-2
    constant = (0.5 * precision * means**2 + np.log(sds)).sum(1, keepdims=True)
    return 0.5 * (1 - precision) @ (phi**2).T + (precision * means) @ phi.T - constant
